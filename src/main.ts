/** The command's process: signals in, exit code out. */
import { constants } from "node:os"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Exit from "effect/Exit"
import { cli } from "./app/cli/cli.js"
import { exitCodes } from "./app/cli/command.js"
import { exit, hurry } from "./app/cli/terminal/output.js"

// `runMain` interrupts the program on these signals, and would then exit 0: `poller wait URL && deploy` must not deploy.
let interrupted = exitCodes.interrupted
for (const signal of ["SIGINT", "SIGTERM"] as const) {
  process.once(signal, () => {
    interrupted = 128 + constants.signals[signal]
    hurry()
  })
}

NodeRuntime.runMain(cli(process.argv.slice(2)), {
  disablePrettyLogger: true,
  // A command that hands its signals on to a child sets the exit code itself.
  teardown: (ended) => exit(Number(process.exitCode ?? (Exit.isSuccess(ended) ? ended.value : interrupted)))
})
