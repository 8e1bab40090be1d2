import { Effect, Logger } from "effect"
import { decodePoll } from "../../src/app/config/pollSpec.js"
import { prepare } from "../../src/app/kinds/kindTable.js"
import { makeHost } from "../../src/app/task/host.js"

/** The result of a poll on real targets that gets one attempt, with what it printed and what it warned of. */
export const once = (json, { env = {}, maxAttempts = 1 } = {}) => {
  const said = { warnings: [], output: undefined }
  const logger = Logger.make(
    ({ logLevel, message }) => logLevel._tag === "Warning" && said.warnings.push(String(message))
  )
  return Effect.gen(function* () {
    const poll = yield* decodePoll(json, "local")
    const [task] = yield* prepare({ ...poll, options: { ...poll.options, maxAttempts } }, yield* makeHost({ env }))
    const onOutput = (output) => Effect.sync(() => Object.assign(said, { output }))
    return { ...(yield* Effect.provide(task.run({ onLine: () => Effect.void, onOutput }), task.network)), ...said }
  }).pipe(Effect.scoped, Effect.provide(Logger.replace(Logger.defaultLogger, logger)), Effect.runPromise)
}
