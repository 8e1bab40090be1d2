import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"

/** Times on the clock that a schedule's `now` comes from. */
export interface Times {
  readonly startedAt: number
  readonly firstAttemptAt: number
  readonly lastAttemptAt: number
}

const current = FiberRef.unsafeMake<Times | undefined>(undefined)

/** What the loop tells the schedule that it is stepping. Absent under `Effect.repeat`. */
export const Timing: Effect.Effect<Times | undefined> = FiberRef.get(current)

export const withTimes = <A, R>(step: Effect.Effect<A, never, R>, times: Times): Effect.Effect<A, never, R> =>
  Effect.locally(step, current, times)
