/** Steps a poll's two schedules. They only give pauses, so that the loop can floor, shorten and save those. */
import * as Effect from "#effect/Effect"
import type { Step } from "../effect/step.js"
import { Retryable } from "../errors.js"
import type { Retry, Settings } from "./options.js"
import type { State } from "./state.js"
import { type Learn, Timing } from "./timing.js"

/** The next pause in milliseconds, or undefined once the schedule has ended. */
type Pause<R> = Effect.Effect<number | undefined, never, R>

/** A backoff has long reached its cap by this many failures. */
const mostReplayed = 1000

export class Pauses<A, E, R> {
  private pace: Step<A, R>
  private backoff: Step<Retry<E>, R> | undefined
  private learners: Map<object, Learn> | undefined
  /** When the last reading that was not done was asked for, and under a `hold` the first after it that was. */
  private notDoneAt = 0
  private doneAt: number | undefined

  constructor(private readonly settings: Settings<A, E, R>) {
    this.pace = settings.pace
  }

  afterReading(value: A, state: State<A, E>, now: number): Pause<R> {
    if (state.heldSince === undefined) [this.notDoneAt, this.doneAt] = [state.lastRead, undefined]
    else this.doneAt ??= state.lastRead
    return Effect.map(this.step(this.pace, value, state, now), (stepped) => {
      this.pace = stepped?.next ?? this.pace
      return stepped?.pause
    })
  }

  /** The first failure in a row starts the backoff afresh. */
  afterFailure(error: Retry<E>, state: State<A, E>, now: number): Pause<R> {
    const backoff = state.failures > 1 && this.backoff ? Effect.succeed(this.backoff) : this.rebuilt(state, now)
    return Effect.flatMap(backoff, (backoff) =>
      Effect.map(this.step(backoff, error, state, now), (stepped) => {
        this.backoff = stepped?.next
        return stepped?.pause
      })
    )
  }

  /** Tells a pace that learns that the poll is done. A watch that only ran to its deadline has nothing to tell. */
  teach({ heldSince, lastRead }: State<A, E>): void {
    if (heldSince !== undefined)
      for (const learn of this.learners?.values() ?? []) learn(this.notDoneAt, this.doneAt ?? lastRead)
  }

  /** A schedule's state does not survive JSON, so after a restart the backoff is stepped to where it was. */
  private rebuilt(state: State<A, E>, now: number): Effect.Effect<Step<Retry<E>, R>, never, R> {
    const from = (backoff: Step<Retry<E>, R>, left: number): Effect.Effect<Step<Retry<E>, R>, never, R> =>
      left <= 0
        ? Effect.succeed(backoff)
        : Effect.flatMap(
            this.step(backoff, new Retryable({ message: "a failure before the restart" }), state, now),
            (stepped) => (stepped ? from(stepped.next, left - 1) : Effect.succeed(backoff))
          )
    return from(this.settings.backoff, Math.min(state.failures - 1, mostReplayed))
  }

  /** A schedule's clock starts at the wall's, and never jumps. */
  private step<In>(step: Step<In, R>, input: In, state: State<A, E>, now: number): ReturnType<Step<In, R>> {
    const { startedAt, firstAttempt = 0, lastAttempt } = state
    return Timing.provide(step(startedAt + Math.floor(now), input), {
      startedAt,
      firstAttemptAt: startedAt + Math.floor(firstAttempt),
      lastAttemptAt: startedAt + Math.floor(lastAttempt),
      whenDone: (learner, learn) => {
        this.learners ??= new Map()
        this.learners.set(learner, learn)
      }
    })
  }
}
