/** What a monitor makes of one attempt. A fault is a reading to it, so its pace holds and no answer ends it. */
import * as Clock from "effect/Clock"
import type * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import { Retryable } from "../errors.js"
import type { Attempt, Failure, Probe, Reading } from "../probing.js"
import { describe } from "../text.js"
import { afterAttempt, type Health, type Thresholds } from "./health.js"

/** One attempt of a monitor, and the health that it led to. */
export interface Check<A, E = unknown> extends Health {
  /** Whether this attempt changed the state, or gave the first. */
  readonly changed: boolean
  /** When the attempt ended, in epoch milliseconds. */
  readonly at: number
  /** Why the attempt was bad. */
  readonly error?: string | undefined
  /** What it read, or else how it failed. */
  readonly value?: A | undefined
  readonly failure?: Retryable<E | Cause.TimeoutException> | undefined
}

/** How to tell a good attempt from a bad one. */
export interface Judging<A, E> {
  /** Whether a reading is good. Default: every reading is. A failure is always bad. */
  readonly healthy?: ((value: A) => boolean) | undefined
  /** Picks, by their cause, the fatal failures that do end the monitor. Default: none. */
  readonly isFatal?: ((error: E) => boolean) | undefined
}

type Finding<A> = Pick<Check<A>, "error" | "value" | "failure">

/** Makes one attempt, and folds it into `health`. */
export const check = <A, R>(
  probe: Probe<A, unknown, R>,
  attempt: Attempt,
  health: Health,
  rules: Judging<A, unknown> & Thresholds
): Effect.Effect<Reading<Check<A>>, Failure<unknown>, R> => {
  const folded = (finding: Finding<A>, hints: Omit<Reading<A>, "value">): Effect.Effect<Reading<Check<A>>> =>
    Effect.map(Clock.currentTimeMillis, (at) => {
      const after = afterAttempt(health, finding.error === undefined, rules)
      return { ...hints, value: { ...after, changed: after.state !== health.state, at, ...finding } }
    })
  return Effect.matchEffect(probe.run(attempt), {
    onSuccess: ({ value, cursor, retryAfter, summary = () => describe(value) }) =>
      folded(
        { value, error: (rules.healthy?.(value) ?? true) ? undefined : summary() },
        { cursor, retryAfter, summary }
      ),
    onFailure: (error) => {
      const { message, cause } = error
      if (error._tag === "Fatal" && cause !== undefined && rules.isFatal?.(cause)) return Effect.fail(error)
      const failure = error._tag === "Fatal" ? new Retryable({ message, cause }) : error
      return folded({ failure, error: message }, { retryAfter: failure.retryAfter, summary: () => message })
    }
  })
}
