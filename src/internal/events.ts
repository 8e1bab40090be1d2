/** What a poll tells its listener. Logs, metrics, spans and the terminal all come from these. */
import type * as Cause from "#effect/Cause"
import type * as Duration from "#effect/Duration"
import type { Retryable, Stats } from "./errors.js"

/** On every event. */
export interface Common extends Stats {
  /** The poll's correlation id, which its logs and spans carry too. */
  readonly id: string
}

/** An attempt has passed the gate and starts now. */
export interface Attempt extends Common {
  readonly _tag: "Attempt"
}

/** The attempt read a value. */
export interface Reading<A> extends Common {
  readonly _tag: "Reading"
  readonly value: A
}

/** The attempt failed, and may be tried again. */
export interface Failure<E> extends Common {
  readonly _tag: "Failure"
  readonly error: Retryable<E | Cause.TimeoutException>
}

/** The poll waits. With the reason `deadline`, no further attempt is planned. */
export interface Sleep extends Common {
  readonly _tag: "Sleep"
  readonly reason: "delay" | "pace" | "backoff" | "retry-after" | "last-call" | "deadline"
  readonly duration: Duration.Duration
}

/** How a poll ended. A defect counts as `fatal`. */
export type Outcome = "done" | "rejected" | "fatal" | "exhausted" | "timeout" | "interrupted"

/** The last event of every poll. */
export interface End extends Common {
  readonly _tag: "End"
  readonly outcome: Outcome
}

/** `A` is what the probe reads, and `E` its own error. */
export type Event<A = unknown, E = unknown> = Attempt | Reading<A> | Failure<E> | Sleep | End
