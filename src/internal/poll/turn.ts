/** The steps of the one loop: wait, attempt, acknowledge. `Poller` decides when to stop, and bounds it by the deadline. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { Exhausted, type Fatal, Retryable, TimedOut } from "../errors.js"
import type * as Event from "../events.js"
import type { Failure, Probe, Reading } from "../probing.js"
import { plural } from "../text.js"
import { formatMillis, sleepUntil, toMillis } from "../time.js"
import { nextAttempt } from "./attempt.js"
import { next } from "./nextStart.js"
import type { Retry, Settings } from "./options.js"
import { Journal } from "./reports.js"
import { restore, toCheckpoint } from "./state.js"
import { Stepper } from "./step.js"
import { Telemetry } from "./telemetry.js"
import { Wake } from "./wake.js"

/** How the loop itself can end a poll. */
export type Stop<E, A> = TimedOut<E, A> | Exhausted<E, A> | Fatal<E, A>

/** Attempts with no pause between them give way to timers and signals this often. */
const longestRush = 20

export class Loop<A, E, R> extends Journal<A, E, R> {
  private readonly pace = new Stepper(this.settings.pace)
  private readonly backoff = new Stepper(this.settings.backoff)
  private wake: Wake | undefined
  private restedAt = 0

  /** Starts a poll, or resumes the one in the store. Whoever opens a loop must `close` it. */
  static readonly open = Effect.fnUntraced(function* <A, E, R>(settings: Settings<A, E, R>) {
    const { store } = settings
    const clock = yield* Effect.clock
    const saved = store && Option.getOrUndefined(yield* Effect.interruptible(store.load))
    const progress = restore(saved, clock.unsafeCurrentTimeMillis(), settings.timeout, settings.delay)
    if (store) yield* Effect.interruptible(store.save(toCheckpoint(progress, progress.offset, false)))
    const telemetry = yield* Telemetry.open(clock, progress.id, settings.name)
    const loop = new Loop(settings, progress, clock, telemetry, yield* Effect.context<R>())
    // A schedule's state does not survive JSON, so the backoff is brought to where it was.
    for (let failure = 0; failure < Math.min(progress.failures, 1000); failure++) {
      yield* loop.backoff.next(new Retryable({ message: "a failure before the restart" }), progress, loop.now())
    }
    if (settings.wake) loop.wake = yield* Wake.listen(settings.wake, loop.now)
    return loop
  })

  /** Waits for its turn, then runs the probe once. With no time left for it, this waits for the deadline to end it. */
  attempt<X, R2>(
    probe: Probe<X, E, R2>
  ): Effect.Effect<Either.Either<Reading<X>, Event.Failure<E>>, Stop<E, A>, R | R2> {
    return Effect.flatMap(
      Effect.suspend(() => this.wait()),
      () => {
        const number = this.progress.attempts + 1
        // An attempt begins with its first request, or else with its end.
        const begin = (): Effect.Effect<void> => (this.progress.attempts === number ? Effect.void : this.begin())
        return Effect.matchEffect(probe.run(nextAttempt(this, begin)), {
          onSuccess: (reading) => Effect.map(begin(), () => Either.right(this.succeeded(reading))),
          onFailure: (error) => Effect.flatMap(begin(), () => Effect.map(this.failed(error), Either.left))
        })
      }
    )
  }

  /** Attempts, with backoff between failures, until there is a reading. */
  read<X, R2>(probe: Probe<X, E, R2>): Effect.Effect<Reading<X>, Stop<E, A>, R | R2> {
    return Effect.flatMap(this.attempt(probe), (outcome) =>
      Either.isRight(outcome)
        ? Effect.succeed(outcome.right)
        : Effect.flatMap(this.backOff(outcome.left.error), () => this.read(probe))
    )
  }

  /** Acknowledges a reading: only now does its cursor count, so nothing is lost to a crash or a slow consumer. */
  pause(reading: Reading<A>): Effect.Effect<void, Stop<E, A>, R> {
    this.progress.cursor = reading.cursor ?? this.progress.cursor
    return reading.backlog ? this.plan(0) : this.follow("pace", this.pace, reading.value)
  }

  /** Acknowledges a failure. */
  backOff(error: Retry<E>): Effect.Effect<void, Stop<E, A>, R> {
    const { failures } = this.progress
    return failures > this.settings.maxRetries
      ? this.exhausted("maxRetries", `Gave up on ${plural(failures, "failure")} in a row`)
      : this.follow("backoff", this.backoff, error)
  }

  /** Sets the next attempt `pause` from now, and saves. */
  plan(pause: number): Effect.Effect<void, Stop<E, A>> {
    const { maxAttempts, store } = this.settings
    this.progress.due = this.now() + pause
    if (this.progress.attempts >= maxAttempts) return this.exhausted("maxAttempts", "Ran out of attempts")
    return store ? Effect.mapError(this.save(false), (error) => this.fatal(error)) : Effect.void
  }

  /** An interrupted poll keeps its checkpoint as it is, to be resumed. */
  close(outcome: Event.Outcome): Effect.Effect<void, never, R> {
    return Effect.gen(this, function* () {
      const { store, waiting } = this.settings
      if (this.wake) yield* this.wake.close(this.progress.deadline)
      if (store && outcome !== "interrupted") {
        const finished = waiting && (outcome === "done" || outcome === "rejected")
        yield* Effect.catchAll(finished ? store.clear : this.save(true), (error) => Effect.logWarning(error.message))
      }
      yield* this.emit(this.event("End", { outcome }))
    })
  }

  private wait(): Effect.Effect<void, TimedOut<E, A>, R> {
    const { deadline, floor } = this.progress
    const { waiting } = this.settings
    const now = this.now()
    if (now >= deadline) return Effect.never
    if (waiting && floor >= deadline) {
      const what = `Timed out early, as a wait of ${formatMillis(floor - now)} (Retry-After or a quota) ends past the deadline,`
      return Effect.fail(new TimedOut(this.report(what)))
    }
    const planned = next(this.progress, now, waiting)
    if (planned.at <= now) {
      if (now - this.restedAt < longestRush) return Effect.void
      this.restedAt = now
      return Effect.sleep(0)
    }
    const duration = Duration.millis(Math.round(planned.at - now))
    const told = this.emit(this.event("Sleep", { reason: planned.reason, duration }))
    return Effect.flatMap(Effect.zipRight(told, this.wake?.hasten(planned) ?? Effect.succeed(planned.at)), (time) => {
      this.restedAt = time
      return time < deadline ? sleepUntil(this.now, time) : Effect.never
    })
  }

  protected override begin(): Effect.Effect<void> {
    this.wake?.forget()
    return super.begin()
  }

  private succeeded<X>(reading: Reading<X>): Reading<X> {
    this.progress.failures = 0
    this.backoff.reset()
    this.raiseFloor(reading.retryAfter)
    return reading
  }

  private failed(error: Failure<E>): Effect.Effect<Event.Failure<E>, Fatal<E, A>, R> {
    if (error._tag === "Fatal") return Effect.fail(this.fatal(error))
    this.progress.retries++
    this.progress.failures++
    this.lastFailure = error
    this.raiseFloor(error.retryAfter)
    const event = this.event("Failure", { error })
    return Effect.as(this.emit(event), event)
  }

  private raiseFloor(retryAfter: Duration.DurationInput | undefined): void {
    if (retryAfter !== undefined) this.progress.floor = this.now() + toMillis("retryAfter", retryAfter)
  }

  private follow<In>(
    name: "pace" | "backoff",
    schedule: Stepper<In, R>,
    input: In
  ): Effect.Effect<void, Stop<E, A>, R> {
    return Effect.flatMap(schedule.next(input, this.progress, this.now()), (pause) =>
      pause === undefined ? this.exhausted(name, `The ${name} schedule ended`) : this.plan(pause)
    )
  }

  private exhausted(limit: Exhausted["limit"], what: string): Effect.Effect<never, Exhausted<E, A>> {
    return Effect.fail(new Exhausted({ ...this.report(what), limit }))
  }
}
