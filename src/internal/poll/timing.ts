import { type Ambient, ambient } from "#effect/runtime"

/** What a poll tells the schedule that it is stepping. Times are on the clock that the schedule's `now` comes from. */
export interface Times {
  readonly startedAt: number
  readonly firstAttemptAt: number
  readonly lastAttemptAt: number
  /** If the poll ends done, `learn` hears when the attempt that found it so began. A later call replaces an earlier one. */
  readonly whenDone?: (learn: (doneAt: number) => void) => void
}

/** Provided around each step of a poll's schedule. It is absent under `Effect.repeat`. */
export const Timing: Ambient<Times> = ambient("effect-poller/Timing")
