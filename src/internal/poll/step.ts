import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import type { Progress } from "./state.js"
import { withTimes } from "./timing.js"

/** A schedule under way. It gives its pauses and never sleeps, so that the loop can floor, shorten and save them. */
export class Stepper<In, R> {
  private state: unknown

  constructor(private readonly schedule: Schedule.Schedule<unknown, In, R>) {
    this.state = schedule.initial
  }

  reset(): void {
    this.state = this.schedule.initial
  }

  /** The next pause, or nothing if the schedule has ended. Its clock starts at the wall's, and never jumps. */
  next(input: In, progress: Progress, elapsed: number): Effect.Effect<number | undefined, never, R> {
    const { startedAt } = progress
    const now = startedAt + Math.floor(elapsed)
    const times = {
      startedAt,
      firstAttemptAt: startedAt + Math.floor(progress.firstAttempt ?? 0),
      lastAttemptAt: startedAt + Math.floor(progress.lastAttempt)
    }
    return Effect.map(withTimes(this.schedule.step(now, input, this.state), times), ([state, , decision]) => {
      this.state = state
      if (decision._tag === "Done") return undefined
      const pause = ScheduleIntervals.start(decision.intervals) - now
      if (Number.isNaN(pause)) throw new RangeError("a schedule gave a pause of NaN")
      return Math.max(0, pause)
    })
  }
}
