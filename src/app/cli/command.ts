import type * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Outcome } from "../../Event.js"
import type { Fields, Invalid } from "../config/option.js"
import type { Args } from "./args.js"

export interface Command {
  /** What follows the command's name. */
  readonly usage: string
  readonly examples: ReadonlyArray<string>
  /** Its options, under their headings in the help. */
  readonly groups: Readonly<Record<string, Fields>>
  /** Gives the exit code. */
  readonly run: (args: Args) => Effect.Effect<number, Invalid, Scope>
}

/** After a signal, the exit code is 128 plus its number instead. */
export const exitCodes: Readonly<Record<Outcome | "invalid", number>> = {
  done: 0,
  rejected: 1,
  invalid: 2,
  fatal: 3,
  exhausted: 4,
  timeout: 124,
  interrupted: 130
}
