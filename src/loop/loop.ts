/** The one loop's state and steps. `Poller` decides when to stop, and bounds it by the deadline. */
import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type * as Schedule from "effect/Schedule"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import type * as Event from "../Event.js"
import { describe, plural } from "../internal/text.js"
import { formatMillis, sleepUntil, stopwatch, timeoutAt, toMillis } from "../internal/time.js"
import { Exhausted, Fatal, type Report, Retryable, TimedOut } from "../PollError.js"
import type * as Probe from "../Probe.js"
import { next } from "./next.js"
import { type Progress, restore, toCheckpoint } from "./progress.js"
import type { Retry, Settings } from "./settings.js"
import { Telemetry } from "./telemetry.js"
import { Timing } from "./timing.js"
import { listen } from "./wake.js"
import { within } from "./within.js"

/** How the loop itself can end a poll. */
type Stop<E, A> = TimedOut<E, A> | Exhausted<E, A> | Fatal<E, A>

/** After a push the poll waits this long for the rest of a burst. */
const settle = 100

/** Attempts with no pause between them give way to timers and signals this often. */
const longestRush = 20

export class Loop<A, E, R> {
  private readonly stopwatch: () => number
  private readonly readBefore: boolean
  private paceState: unknown
  private backoffState: unknown
  private lastReading: Probe.Reading<A> | undefined
  private lastFailure: Retry<E> | undefined
  private firstAttemptAt: number | undefined
  private lastAttemptAt = 0
  private restedAt = 0
  private push: { readonly latch: Effect.Latch; readonly fiber: Fiber.RuntimeFiber<void, unknown> } | undefined

  private constructor(
    private readonly settings: Settings<A, E, R>,
    readonly progress: Progress,
    private readonly clock: Clock.Clock,
    private readonly context: Context.Context<R>,
    private readonly telemetry: Telemetry
  ) {
    this.stopwatch = stopwatch(clock)
    this.readBefore = progress.attempts > progress.retries
    this.paceState = settings.pace.initial
    this.backoffState = settings.backoff.initial
  }

  /** Starts a poll, or resumes the one in the store. Whoever opens a loop must `close` it. */
  static open<A, E, R>(settings: Settings<A, E, R>): Effect.Effect<Loop<A, E, R>, Fatal, R> {
    return Effect.gen(function* () {
      const clock = yield* Effect.clock
      const saved = settings.store && Option.getOrUndefined(yield* settings.store.load)
      const progress = restore(saved, clock.unsafeCurrentTimeMillis(), settings.timeout, settings.delay)
      if (settings.store) yield* settings.store.save(toCheckpoint(progress, progress.offset, false))
      const telemetry = yield* Telemetry.open(clock, progress.id, settings.name)
      const loop = new Loop(settings, progress, clock, yield* Effect.context<R>(), telemetry)
      // A schedule's state does not survive JSON, so the backoff is brought to where it was.
      for (let failure = 0; failure < Math.min(progress.failures, 1000); failure++) {
        const earlier = new Retryable({ message: "a failure before the restart" })
        loop.backoffState = (yield* loop.step(settings.backoff, earlier, loop.backoffState))[0]
      }
      if (settings.wake) {
        const latch = Effect.unsafeMakeLatch()
        loop.push = { latch, fiber: yield* listen(settings.wake, latch.open) }
      }
      return loop
    })
  }

  /** Milliseconds since the poll began. */
  readonly now = (): number => this.progress.offset + this.stopwatch()

  /** Whether any attempt, in this process or an earlier one, got a reading. */
  get hasRead(): boolean {
    return this.lastReading !== undefined || this.readBefore
  }

  /** Waits for its turn, then runs the probe once. With no time left for it, this waits for the deadline to end it. */
  attempt<X, R2>(
    probe: Probe.Probe<X, E, R2>
  ): Effect.Effect<Either.Either<Probe.Reading<X>, Retry<E>>, Stop<E, A>, R | R2> {
    const { progress, settings } = this
    const number = progress.attempts + 1
    let left = settings.attemptTimeout
    let expiry = 0
    const begin = (): Effect.Effect<void> => {
      if (progress.attempts === number) return Effect.void
      progress.attempts = number
      this.lastAttemptAt = this.now()
      this.firstAttemptAt ??= this.lastAttemptAt
      // Closed before the probe looks, so a push during the probe is kept for the next pause.
      this.push?.latch.unsafeClose()
      return this.emit({ _tag: "Attempt", ...this.common() })
    }
    const expired = (): Retryable<Cause.TimeoutException> => {
      const message = `no answer within ${formatMillis(settings.attemptTimeout)}`
      return new Retryable({ message, cause: new Cause.TimeoutException(message) })
    }
    const limit = { clock: this.clock, now: this.now, expiry: () => expiry, deadline: progress.deadline }
    const request: Probe.Attempt["request"] = (effect, origin) => {
      // The attempt's clock runs inside the gate, so time in a queue counts toward the deadline only.
      const timed = Effect.suspend(() => {
        if (this.now() >= progress.deadline) return Effect.never
        return Effect.flatMap(begin(), () => {
          expiry = this.now() + left
          const traced = Effect.withParentSpan(effect, this.telemetry.attempt ?? this.telemetry.poll)
          return Effect.tap(within(traced, limit, expired), () => {
            left = expiry - this.now()
          })
        })
      })
      return settings.gate ? settings.gate(timed, origin) : timed
    }
    const alive = (): void => {
      expiry = this.now() + settings.attemptTimeout
    }
    const run = Effect.suspend(() => probe.run({ number, cursor: progress.cursor, request, alive }))
    return Effect.zipRight(
      Effect.suspend(() => this.wait()),
      Effect.matchEffect(run, {
        onSuccess: (reading) =>
          Effect.sync(() => {
            progress.failures = 0
            this.backoffState = settings.backoff.initial
            this.raiseFloor(reading.retryAfter)
            return Either.right(reading)
          }),
        onFailure: (error) => Effect.flatMap(begin(), () => this.failed(error))
      })
    )
  }

  /** Attempts, with backoff between failures, until there is a reading. */
  read<X, R2>(probe: Probe.Probe<X, E, R2>): Effect.Effect<Probe.Reading<X>, Stop<E, A>, R | R2> {
    return Effect.flatMap(this.attempt(probe), (outcome) =>
      Either.isRight(outcome)
        ? Effect.succeed(outcome.right)
        : Effect.flatMap(this.backOff(outcome.left), () => this.read(probe))
    )
  }

  /** Makes this the last reading, and tells the listeners. */
  note(reading: Probe.Reading<A>): Effect.Effect<Event.Reading<A>> {
    this.lastReading = reading
    const event = { _tag: "Reading", ...this.common(), value: reading.value } as const
    return Effect.as(this.emit(event), event)
  }

  /** Acknowledges a reading: only now does its cursor count, so nothing is lost to a crash or a slow consumer. */
  pause(reading: Probe.Reading<A>): Effect.Effect<void, Stop<E, A>, R> {
    this.progress.cursor = reading.cursor ?? this.progress.cursor
    if (reading.backlog) return this.plan(0)
    return Effect.flatMap(this.step(this.settings.pace, reading.value, this.paceState), ([state, pause]) => {
      this.paceState = state
      return pause === undefined ? this.exhausted("pace", "The pace schedule ended") : this.plan(pause)
    })
  }

  /** Acknowledges a failure. */
  backOff(error: Retry<E>): Effect.Effect<void, Stop<E, A>, R> {
    const { failures } = this.progress
    if (failures > this.settings.maxRetries) {
      return this.exhausted("maxRetries", `Gave up on ${plural(failures, "failure")} in a row`)
    }
    return Effect.flatMap(this.step(this.settings.backoff, error, this.backoffState), ([state, pause]) => {
      this.backoffState = state
      return pause === undefined ? this.exhausted("backoff", "The backoff schedule ended") : this.plan(pause)
    })
  }

  /** Sets the next attempt `pause` from now, and saves. */
  plan(pause: number): Effect.Effect<void, Stop<E, A>> {
    this.progress.due = this.now() + pause
    return this.progress.attempts >= this.settings.maxAttempts
      ? this.exhausted("maxAttempts", "Ran out of attempts")
      : this.save(false)
  }

  save(ended: boolean): Effect.Effect<void, Fatal> {
    return this.settings.store?.save(toCheckpoint(this.progress, this.now(), ended)) ?? Effect.void
  }

  /** An interrupted poll keeps its checkpoint as it is, to be resumed. */
  close(outcome: Event.Outcome): Effect.Effect<void> {
    const { store, waiting } = this.settings
    const finished = waiting && (outcome === "done" || outcome === "rejected")
    const tidy =
      store === undefined || outcome === "interrupted" ? Effect.void : finished ? store.clear : this.save(true)
    return Effect.catchAll(tidy, (error) => Effect.logWarning(error.message)).pipe(
      Effect.zipRight(this.push ? Fiber.interruptFork(this.push.fiber) : Effect.void),
      Effect.zipRight(Effect.suspend(() => this.emit({ _tag: "End", ...this.common(), outcome })))
    )
  }

  common(): Event.Common {
    const { id, attempts, retries } = this.progress
    return { id, attempts, retries, elapsed: Duration.millis(Math.round(this.now())) }
  }

  /** "`what` after 5s and 2 attempts: `detail`", where the detail defaults to what was last seen. */
  report(what: string, detail?: string): Report<A, E> {
    const { attempts, retries, elapsed } = this.common()
    const reading = this.lastReading
    const failure = this.progress.failures > 0 ? this.lastFailure : undefined
    const seen = [
      failure && `last failure: ${failure.message}`,
      reading && `last reading: ${reading.summary?.() ?? describe(reading.value)}`
    ].filter((part) => part !== undefined)
    const tail = detail === undefined ? `; ${seen.join("; ") || "no answer yet"}` : `: ${detail}`
    const message = `${what} after ${formatMillis(this.now())} and ${plural(attempts, "attempt")}${tail}`
    const lastReading = reading ? Option.some(reading.value) : Option.none()
    return { message, attempts, retries, elapsed, lastReading, lastFailure: Option.fromNullable(this.lastFailure) }
  }

  private wait(): Effect.Effect<void, TimedOut<E, A>> {
    const { progress, push } = this
    const now = this.now()
    if (this.settings.waiting && progress.floor >= progress.deadline && progress.deadline > now) {
      const what = `Timed out early, as a Retry-After of ${formatMillis(progress.floor - now)} ends past the deadline,`
      return Effect.fail(new TimedOut(this.report(what)))
    }
    const { at, earliest, reason } = next(progress, now, this.settings.waiting)
    if (at <= now && now < progress.deadline) {
      if (now - this.restedAt < longestRush) return Effect.void
      this.restedAt = now
      return Effect.sleep(0)
    }
    const woken = push
      ? Effect.map(timeoutAt(push.latch.await, this.now, at), () =>
          Math.min(at, Math.max(earliest, this.now() + settle))
        )
      : Effect.succeed(at)
    const duration = Duration.millis(Math.max(0, Math.round(at - now)))
    return this.emit({ _tag: "Sleep", ...this.common(), reason, duration }).pipe(
      Effect.zipRight(woken),
      Effect.flatMap((time) => {
        this.restedAt = time
        return time < progress.deadline ? sleepUntil(this.now, time) : Effect.never
      })
    )
  }

  private failed(error: Probe.Failure<E>): Effect.Effect<Either.Either<never, Retry<E>>, Fatal<E, A>> {
    if (error._tag === "Fatal") {
      const { cause, safeToRepeat } = error
      return Effect.fail(new Fatal({ ...this.report("Failed", error.message), cause, safeToRepeat }))
    }
    this.progress.retries++
    this.progress.failures++
    this.lastFailure = error
    this.raiseFloor(error.retryAfter)
    return Effect.as(this.emit({ _tag: "Failure", ...this.common(), error }), Either.left(error))
  }

  private raiseFloor(retryAfter: Duration.DurationInput | undefined): void {
    if (retryAfter !== undefined) this.progress.floor = this.now() + toMillis("retryAfter", retryAfter)
  }

  private exhausted(limit: Exhausted["limit"], what: string): Effect.Effect<never, Exhausted<E, A>> {
    return Effect.fail(new Exhausted({ ...this.report(what), limit }))
  }

  /** Steps a schedule without sleeping. Its `now` follows the monotonic clock. No pause means that it has ended. */
  private step<In>(
    schedule: Schedule.Schedule<unknown, In, R>,
    input: In,
    state: unknown
  ): Effect.Effect<readonly [state: unknown, pause: number | undefined], never, R> {
    const { startedAt } = this.progress
    const on = (time: number): number => startedAt + Math.floor(time)
    const now = on(this.now())
    const times = { startedAt, firstAttemptAt: on(this.firstAttemptAt ?? 0), lastAttemptAt: on(this.lastAttemptAt) }
    return Effect.map(Effect.provideService(schedule.step(now, input, state), Timing, times), ([after, , decision]) => [
      after,
      decision._tag === "Done" ? undefined : Math.max(0, ScheduleIntervals.start(decision.intervals) - now)
    ])
  }

  private emit(event: Event.Event<A, E>): Effect.Effect<void> {
    const { onEvent } = this.settings
    const heard = this.telemetry.hear(event)
    return onEvent ? Effect.flatMap(heard, () => Effect.provide(onEvent(event), this.context)) : heard
  }
}
