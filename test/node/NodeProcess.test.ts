import { join } from "node:path"
import { Effect } from "effect"
import { NodeProcess } from "effect-poller/node"
import { expect, it } from "vitest"
import { isRunning, pidIn } from "../support/processes.js"
import { scratch } from "../support/scratch.js"

it.each([
  ["that runs", "sleep 60 & echo $! > PID; wait"],
  ["that has left a daemon", "sleep 60 & echo $! > PID"],
  ["that ignores SIGTERM", "trap '' TERM; sleep 60 & echo $! > PID; wait"],
  ["that would stop if its stdin closed", "echo $$ > PID; cat"]
])("stops the whole group of a command %s when the scope closes", async (_, line) => {
  const path = join(scratch(), "pid")
  const serving = Effect.gen(function* () {
    const { failure } = yield* NodeProcess.start(line.replace("PID", path), { grace: 100 })
    const pid = yield* Effect.raceFirst(
      Effect.promise(() => pidIn(path)),
      failure
    )
    expect(isRunning(pid)).toBe(true)
    return pid
  })
  const pid = await Effect.runPromise(Effect.scoped(serving))
  await expect.poll(() => isRunning(pid)).toBe(false)
})

it("tells of a failure to everyone who asks, however late", async () => {
  const messages = Effect.flatMap(NodeProcess.start("exit 9"), ({ failure }) =>
    Effect.all([failure, failure].map(Effect.flip))
  )
  const failed = { _tag: "Fatal", message: "the command ended with exit code 9" }
  expect(await Effect.runPromise(Effect.scoped(messages))).toMatchObject([failed, failed])
})
