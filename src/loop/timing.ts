import * as Context from "effect/Context"

/** Times on the clock that a schedule's `now` comes from. */
export interface Times {
  readonly startedAt: number
  readonly firstAttemptAt: number
  readonly lastAttemptAt: number
}

/** What the loop tells the schedule that it is stepping. Absent under `Effect.repeat`. */
export class Timing extends Context.Reference<Timing>()("effect-poller/Timing", {
  defaultValue: (): Times | undefined => undefined
}) {}
