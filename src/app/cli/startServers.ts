/** `ready --start`: the servers that run while we wait, and while the command after `--` runs. */
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import type { Scope } from "effect/Scope"
import * as NodeProcess from "../../node/NodeProcess.js"
import type { Poll } from "../config/pollSpec.js"
import { labelOf } from "../config/variables.js"
import { prepare } from "../kinds/kindTable.js"
import type { Host } from "../task/host.js"

/** One quick check of each resource. */
const warnIfReady = (poll: Poll, host: Host): Effect.Effect<void> =>
  Effect.gen(function* () {
    const options = { ...poll.options, timeout: 1000, maxAttempts: 1, window: 0, delay: undefined, notify: undefined }
    const results = yield* Effect.forEach(
      yield* prepare({ ...poll, options }, host),
      (task) => Effect.provide(task.run({ onLine: () => Effect.void }), task.network),
      { concurrency: "unbounded" }
    )
    return results.every(({ outcome }) => outcome === "done")
  }).pipe(
    Effect.scoped,
    // The wait itself will say whatever there is to say about them.
    Logger.withMinimumLogLevel(LogLevel.None),
    Effect.orElseSucceed(() => false),
    Effect.flatMap((ready) =>
      ready
        ? Effect.logWarning("Everything was ready before --start ran, so an old server may hold the port")
        : Effect.void
    )
  )

/** Starts them, and stops them together when the scope closes. The result ends with a sentence about the first that fails. */
export const startServers = (
  lines: ReadonlyArray<string>,
  poll: Poll,
  host: Host
): Effect.Effect<Effect.Effect<string>, never, Scope> =>
  Effect.gen(function* () {
    if (!poll.options.reverse) yield* warnIfReady(poll, host)
    // A second signal would otherwise end us at once, and leave a server that is slow to stop.
    for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {})
    const failures = yield* Effect.forEach(lines, (line) =>
      Effect.map(Effect.either(NodeProcess.start(line)), (started) =>
        Effect.map(
          Effect.flip(Effect.flatMap(started, ({ failure }) => failure)),
          ({ message }) => `--start '${labelOf(`command:${line}`).slice("command:".length)}': ${message}`
        )
      )
    )
    return Effect.raceAll(failures)
  }).pipe(Effect.parallelFinalizers)
