/** The command's process: signals in, exit code out. */
import { constants } from "node:os"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { cli } from "./app/cli/cli.js"
import { exitCodes } from "./app/cli/command.js"
import { endingSignals } from "./app/cli/signals.js"
import { exit, hurry } from "./app/cli/terminal/output.js"

// After an interrupt `runMain` would exit 0, and `poller wait URL && deploy` must not deploy.
let interrupted = exitCodes.interrupted
// A second SIGINT or SIGTERM ends us at once, by an exit, which kills the commands that are still running.
let stopping = false
const note = (signal: NodeJS.Signals): void => {
  interrupted = 128 + constants.signals[signal]
  stopping = true
  hurry()
}

// `runMain` interrupts the program on SIGINT and SIGTERM. The other signals do so here, so that the commands that we
// have started are stopped too, unless something else listens for them, as `serve` does for SIGHUP.
const signalled = Effect.async<never>((resume) => {
  for (const signal of endingSignals) {
    if (signal === "SIGINT" || signal === "SIGTERM")
      process.on(signal, () =>
        stopping && process.listenerCount(signal) === 1 ? process.exit(interrupted) : note(signal)
      )
    else {
      process.on(signal, () => {
        if (process.listenerCount(signal) > 1) return
        note(signal)
        resume(Effect.interrupt)
      })
    }
  }
})

NodeRuntime.runMain(Effect.raceFirst(signalled, cli(process.argv.slice(2))), {
  disablePrettyLogger: true,
  // A command that hands its signals on to a child sets the exit code itself.
  teardown: (ended) => exit(Number(process.exitCode ?? (Exit.isSuccess(ended) ? ended.value : interrupted)))
})
