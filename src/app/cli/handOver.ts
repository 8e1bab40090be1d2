/** Runs the command that follows `--`. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { isatty } from "node:tty"
import * as Effect from "effect/Effect"
import { describe, printable } from "../../internal/text.js"
import { codeOf } from "../../node/files.js"
import { statusOf } from "../../node/shell.js"
import { endingSignals } from "./signals.js"

const signals: ReadonlyArray<NodeJS.Signals> = [...endingSignals, "SIGUSR1"]

/** A terminal sends these to the command too, and many programs take a second one as "stop without cleaning up". */
const isFromKeyboard = (signal: NodeJS.Signals): boolean =>
  (signal === "SIGINT" || signal === "SIGQUIT") && isatty(0) && process.pid !== 1

/** With no shell. It gets our streams and our signals, and its exit code becomes ours, even after a signal. */
export const handOver = (program: string, args: ReadonlyArray<string>): Effect.Effect<number> =>
  Effect.tryPromise({
    try: async () => {
      // Listening comes first, so that no signal can end this process and leave the command behind.
      for (const signal of signals) process.on(signal, () => isFromKeyboard(signal) || child.kill(signal))
      const child = spawn(program, args, { stdio: "inherit" })
      await once(child, "exit")
      process.exitCode = statusOf(child.exitCode, child.signalCode)
      return process.exitCode
    },
    catch: (error) => error
  }).pipe(
    Effect.catchAll((error) => {
      const missing = codeOf(error) === "ENOENT"
      const why = missing ? "no such command" : codeOf(error) === "EACCES" ? "permission is denied" : describe(error)
      return Effect.as(Effect.logError(`Cannot run ${printable(program)}: ${why}`), missing ? 127 : 126)
    }),
    Effect.uninterruptible
  )
