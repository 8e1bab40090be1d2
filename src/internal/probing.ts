/** What a probe is, what it is handed and what it gives. */
import type * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import { type Pipeable, pipeArguments } from "effect/Pipeable"
import type { Fatal, Retryable } from "./errors.js"

/** What one attempt saw. */
export interface Reading<A> {
  readonly value: A
  /** Handed to the next attempt, once this reading has been taken. Left out, the cursor stays. */
  readonly cursor?: string | undefined
  /** The next attempt starts no sooner than this. */
  readonly retryAfter?: Duration.DurationInput | undefined
  /** More is waiting, so the next attempt skips the pause. */
  readonly backlog?: boolean | undefined
  /** How messages show this reading. The default is a short piece of the value as JSON. */
  readonly summary?: (() => string) | undefined
}

/** How an attempt fails. `E` is the probe's own error. */
export type Failure<E> = Retryable<E | Cause.TimeoutException> | Fatal<E>

/** What the poll tells a probe about the attempt at hand. */
export interface Attempt {
  /** From 1. */
  readonly number: number
  /** The last cursor that a reading gave. */
  readonly cursor: string | undefined
  /** Starts the attempt's timeout again. A long download calls it whenever bytes arrive. */
  readonly alive: () => void
  /** Milliseconds to the poll's deadline. */
  readonly timeLeft: () => number
  /** Passes the gate, then runs `effect` on what is left of the attempt's time. `make` calls it for you. */
  readonly request: <A, E, R>(
    effect: Effect.Effect<A, E, R>,
    origin?: string
  ) => Effect.Effect<A, E | Retryable<Cause.TimeoutException> | Fatal, R>
}

/** Reads an `A`, may fail with a cause `E`, and needs `R`. Make one with `fromEffect`, `make` or `HttpProbe`. */
export interface Probe<A, E = never, R = never> {
  readonly run: (attempt: Attempt) => Effect.Effect<Reading<A>, Failure<E>, R>
}

/** A probe with a `pipe` method, as all of this library's have. */
export interface PipeableProbe<A, E = never, R = never> extends Probe<A, E, R>, Pipeable {}

function pipe(this: unknown): unknown {
  // biome-ignore lint/complexity/noArguments: Effect's `pipeArguments` takes exactly this.
  return pipeArguments(this, arguments)
}

/** Gives `run` a `pipe` method. */
export const probeOf = <A, E, R>(run: Probe<A, E, R>["run"]): PipeableProbe<A, E, R> => ({ run, pipe })
