import { type Ambient, ambient } from "#effect/runtime"

/** Hears between which two attempts the work ended, in milliseconds since the poll began. */
export type Learn = (notDoneAt: number, doneAt: number) => void

/** What a poll tells the schedule that it is stepping. Times are on the clock that the schedule's `now` comes from. */
export interface Times {
  readonly startedAt: number
  readonly firstAttemptAt: number
  readonly lastAttemptAt: number
  /** Has `learn` called if the poll ends done. A later call for the same `learner` replaces an earlier one. */
  readonly whenDone?: (learner: object, learn: Learn) => void
}

/** Provided around each step of a poll's schedule. It is absent under `Effect.repeat`. */
export const Timing: Ambient<Times> = ambient("effect-poller/Timing")
