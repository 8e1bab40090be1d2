/** A probe makes one attempt. "Not ready" is a reading; only a fault is a failure. */
import type * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { revise } from "./internal/revise.js"
import { describe } from "./internal/text.js"
import { Fatal, Retryable } from "./PollError.js"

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

/**
 * A probe that classifies its own failures, and may give a cursor or a `retryAfter`.
 *
 * @example
 * const queue = Probe.make(() => Effect.succeed({ value: 12, retryAfter: "30 seconds" }))
 */
export const make = <A, E = never, E2 = never, R = never>(
  read: (attempt: Attempt) => Effect.Effect<Reading<A>, Retryable<E> | Fatal<E2>, R>
): Probe<A, E | E2, R> => ({ run: (attempt) => attempt.request(Effect.suspend(() => read(attempt))) })

type Source<A, E, R> = Effect.Effect<A, E, R> | ((attempt: Attempt) => Effect.Effect<A, E, R>)
type Classified = { readonly _tag: "Retryable" | "Fatal" }

/** A probe's own error, given that of its Effect: a `Retryable` or a `Fatal` stands for its cause. */
export type CauseOf<E> = E extends Classified & { readonly cause?: infer C } ? Exclude<C, undefined> : E

/**
 * A probe from any Effect. Its errors are retryable, except a `Fatal` and those that `isFatal` picks.
 *
 * @example
 * const health = Probe.fromEffect(Effect.tryPromise(() => fetch("http://localhost:3000/health")))
 */
export function fromEffect<A, E = never, R = never>(
  effect: Source<A, E, R>,
  options?: { readonly isFatal?: ((error: Exclude<E, Classified>) => boolean) | undefined }
): Probe<A, CauseOf<E>, R>
/** For generic code, where `CauseOf` cannot be worked out: give all five types. */
export function fromEffect<A, E, E2, E3, R>(
  effect: Source<A, E | Retryable<E2> | Fatal<E3>, R>,
  options?: { readonly isFatal?: ((error: E) => boolean) | undefined }
): Probe<A, E | E2 | E3, R>
export function fromEffect<A, E, E2, E3, R>(
  effect: Source<A, E | Retryable<E2> | Fatal<E3>, R>,
  options?: { readonly isFatal?: ((error: E) => boolean) | undefined }
): Probe<A, E | E2 | E3, R> {
  const classify = (error: E | Retryable<E2> | Fatal<E3>): Retryable<E | E2> | Fatal<E | E3> => {
    if (error instanceof Retryable || error instanceof Fatal) return error
    const fault = { message: describe(error), cause: error }
    return options?.isFatal?.(error) ? new Fatal(fault) : new Retryable(fault)
  }
  return make((attempt) =>
    Effect.mapBoth(Effect.isEffect(effect) ? effect : effect(attempt), {
      onSuccess: (value) => ({ value }),
      onFailure: classify
    })
  )
}

/**
 * Changes what a probe reads, and may fail the attempt. The reading's cursor and `retryAfter` carry over.
 * `f` runs outside the gate and the attempt's timeout, unless it uses `attempt.request`.
 */
export const mapEffect = <A, E, R, B, E2 = never, E3 = never, R2 = never>(
  self: Probe<A, E, R>,
  f: (value: A, attempt: Attempt) => Effect.Effect<B, Retryable<E2> | Fatal<E3>, R2>
): Probe<B, E | E2 | E3, R | R2> => ({
  run: (attempt) =>
    Effect.flatMap(self.run(attempt), (reading) =>
      Effect.mapBoth(f(reading.value, attempt), {
        onSuccess: (value) => ({ ...reading, value }),
        onFailure: (error) => revise(error, { retryAfter: reading.retryAfter })
      })
    )
})

/** Changes what a probe reads. */
export const map = <A, E, R, B>(self: Probe<A, E, R>, f: (value: A) => B): Probe<B, E, R> => ({
  run: (attempt) => Effect.map(self.run(attempt), (reading) => ({ ...reading, value: f(reading.value) }))
})
