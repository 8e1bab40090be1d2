import type * as Effect from "effect/Effect"

/** A schedule under way: it gives the next pause in milliseconds and the step after it, or nothing once it has ended. */
export type Step<In, R> = (
  now: number,
  input: In
) => Effect.Effect<{ readonly pause: number; readonly next: Step<In, R> } | undefined, never, R>
