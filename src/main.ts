#!/usr/bin/env node
/** The command's process: signals in, exit code out. */
import { subscribe } from "node:diagnostics_channel"
import { constants } from "node:os"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Exit from "effect/Exit"
import { cli } from "./cli/cli.js"
import { exitCodes } from "./cli/command.js"
import { exit, hurry } from "./cli/output.js"

// V8 would start optimising undici's WebAssembly parser at the first answer, and a short run would wait for that to exit.
// Any change of flags makes Node compile its own modules afresh, so this one is left until it is needed.
let tuned = false
subscribe("undici:client:beforeConnect", () => {
  if (!tuned) process.getBuiltinModule("node:v8").setFlagsFromString("--wasm-tiering-budget=2000000000")
  tuned = true
})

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
