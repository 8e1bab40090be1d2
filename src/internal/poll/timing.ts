import * as Effect from "effect/Effect"

/** Times on the clock that a schedule's `now` comes from. */
export interface Times {
  readonly startedAt: number
  readonly firstAttemptAt: number
  readonly lastAttemptAt: number
}

// By fiber, because providing a service copies all of the fiber's state twice, on every attempt.
const stepping = new WeakMap<object, Times>()

/** What the loop tells the schedule that it is stepping. Absent under `Effect.repeat`. */
export const Timing: Effect.Effect<Times | undefined> = Effect.withFiberRuntime((fiber) =>
  Effect.succeed(stepping.get(fiber))
)

export const withTimes = <A, R>(step: Effect.Effect<A, never, R>, times: Times): Effect.Effect<A, never, R> =>
  Effect.withFiberRuntime((fiber) => {
    stepping.set(fiber, times)
    return Effect.map(step, (result) => {
      stepping.delete(fiber)
      return result
    })
  })
