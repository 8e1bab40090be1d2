import type * as Effect from "effect/Effect"

/**
 * Delays a request, and never fails it. Requests without an origin count as one origin.
 * Any function from Effect to Effect is a gate, such as `semaphore.withPermits(1)` or `latch.whenOpen`.
 */
export type Gate = <A, E, R>(request: Effect.Effect<A, E, R>, origin?: string) => Effect.Effect<A, E, R>
