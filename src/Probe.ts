import * as Effect from "effect/Effect"
import type { Attempt, Failure, PipeableProbe, Probe, Reading } from "./internal/probing.js"
import { revise } from "./internal/revise.js"
import { describe } from "./internal/text.js"
import { Fatal, Retryable } from "./PollError.js"

export type { Attempt, Failure, PipeableProbe, Probe, Reading }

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
