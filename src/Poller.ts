/**
 * Ask again until something is ready: `Schedule.spaced` after a reading, jittered exponential backoff after a failure,
 * and `Effect.timeout` around the whole.
 */
import type * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Stream from "effect/Stream"
import type { Store } from "./Checkpoint.js"
import type * as Event from "./Event.js"
import type { Gate } from "./Gate.js"
import { verdict } from "./internal/condition.js"
import { observe } from "./internal/poll/observe.js"
import { settingsOf } from "./internal/poll/options.js"
import { outcomeOf } from "./internal/poll/outcome.js"
import { Loop } from "./internal/poll/turn.js"
import { timeoutAt, toMillis } from "./internal/time.js"
import {
  type Exhausted,
  type Fatal,
  type PollError,
  Rejected,
  type Retryable,
  type Stats,
  TimedOut
} from "./PollError.js"
import type { Probe } from "./Probe.js"
import * as Schedule from "./Schedule.js"

/** How to poll. `A` and `E` are the probe's; `R1` to `R4` are what each option requires. */
export interface Options<A, E = unknown, R1 = never, R2 = never, R3 = never, R4 = never> {
  /** The pause after a reading. Default: `Schedule.spaced("5 seconds")`. */
  readonly pace?: Schedule.Schedule<unknown, A, R1> | undefined
  /** The pause after a failure; a reading resets it. Default: `Schedule.backoff()`, jittered from 1 to 60 seconds. */
  readonly backoff?: Schedule.Schedule<unknown, Retryable<E | Cause.TimeoutException>, R2> | undefined
  /** The hard deadline. Default: 10 minutes. `Infinity` for none. */
  readonly timeout?: Duration.DurationInput | undefined
  /** The limit on one attempt; passing it is retryable. Default: 30 seconds. */
  readonly attemptTimeout?: Duration.DurationInput | undefined
  /** The wait before the first attempt. Default: none. */
  readonly delay?: Duration.DurationInput | undefined
  /** The limit on all attempts. Default: none. */
  readonly maxAttempts?: number | undefined
  /** The limit on retries in a row: 2 allows three failures. Default: none. */
  readonly maxRetries?: number | undefined
  /** Limits shared with other polls. Every request passes it. */
  readonly gate?: Gate | undefined
  /** Each element cuts the pause short. If it fails, it is subscribed to again while polling goes on. */
  readonly wake?: Stream.Stream<unknown, unknown, R3> | undefined
  /** Where the poll saves its place, and resumes from. */
  readonly store?: Store | undefined
  /** Hears every event, in order. The poll waits for it. */
  readonly onEvent?: ((event: Event.Event<A, E>) => Effect.Effect<void, never, R4>) | undefined
  /** Names the poll in logs and spans. */
  readonly name?: string | undefined
}

/** How to poll until a condition holds. */
export interface UntilOptions<A, E = unknown, R1 = never, R2 = never, R3 = never, R4 = never>
  extends Options<A, E, R1, R2, R3, R4> {
  /** A reading that says the work failed. It is judged first, and ends the poll with `Rejected`. */
  readonly failWhen?: ((value: A) => boolean) | undefined
  /** The condition must hold on every attempt for this long. A miss or a failure starts it again. */
  readonly hold?: Duration.DurationInput | undefined
}

/** What a reading means for its poll. */
export type Verdict = "continue" | "done" | "rejected"

/** Lets a watch or a feed end before its deadline. */
export interface Judged<A> {
  /** Once a reading has been taken, `done` ends the stream, and `rejected` fails it with `Rejected`. */
  readonly verdict: (value: A) => Verdict
}

/** A poll's result, with what it took. */
export interface Done<A> extends Stats {
  readonly value: A
}

const defaults = {
  pace: Schedule.spaced("5 seconds"),
  backoff: Schedule.backoff({ base: "1 second", max: "60 seconds" }),
  timeout: "10 minutes",
  attemptTimeout: "30 seconds"
} as const

/** @internal The loop: read, judge, pause. It ends once the readings have been done for as long as `hold`. */
export const settle = Effect.fnUntraced(function* <A, E, R, R2>(
  loop: Loop<A, E, R>,
  probe: Probe<A, E, R2>,
  isDone: (value: A) => boolean,
  options: Pick<UntilOptions<A>, "failWhen" | "hold">
) {
  const hold = toMillis("hold", options.hold ?? 0)
  let held: { readonly since: number; readonly retries: number } | undefined
  while (true) {
    const reading = yield* loop.read(probe)
    const { value, retries } = yield* loop.note(reading)
    if (verdict(options.failWhen?.(value))) return yield* Effect.fail(new Rejected(loop.report("Rejected")))
    if (!verdict(isDone(value))) held = undefined
    else if (held?.retries !== retries) held = { since: loop.now(), retries }
    if (held && loop.now() - held.since >= hold) return value
    yield* loop.pause(reading)
  }
})

/** @internal Runs `body` on a new loop, under `Effect.timeout`. */
export const bounded = <A, E, R, B, R2>(
  options: Options<A, E, R, R, R, R>,
  body: (loop: Loop<A, E, R>) => Effect.Effect<B, PollError<E, A>, R2>
): Effect.Effect<Done<B>, PollError<E, A>, R | R2> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(Loop.open(settingsOf(options, defaults, true)), (loop) =>
      Effect.flatMap(Effect.exit(restore(timeoutAt(body(loop), loop.now, loop.progress.deadline))), (ended) => {
        const exit: Exit.Exit<Done<B>, PollError<E, A>> = Exit.flatMap(ended, (result) =>
          Option.isSome(result)
            ? Exit.succeed({ value: result.value, ...loop.stats() })
            : Exit.fail(new TimedOut(loop.report("Timed out")))
        )
        return Effect.zipRight(loop.close(outcomeOf(exit)), exit)
      })
    )
  )

/** As `until`, but the result also says how many attempts and how long it took. */
export function run<A, B extends A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(
  probe: Probe<A, E, R>,
  isDone: (value: A) => value is B,
  options?: UntilOptions<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>
): Effect.Effect<Done<B>, PollError<E, A>, R | R1 | R2 | R3 | R4>
export function run<A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(
  probe: Probe<A, E, R>,
  isDone: (value: A) => boolean,
  options?: UntilOptions<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>
): Effect.Effect<Done<A>, PollError<E, A>, R | R1 | R2 | R3 | R4>
export function run<A, E, R>(
  probe: Probe<A, E, R>,
  isDone: (value: A) => boolean,
  options: UntilOptions<A, E, R, R, R, R> = {}
): Effect.Effect<Done<A>, PollError<E, A>, R> {
  return bounded(options, (loop) => settle(loop, probe, isDone, options))
}

/**
 * Polls until `isDone` holds for a reading, and succeeds with it. A type guard narrows the result.
 *
 * No attempt starts at or after the deadline. If a pause would run to it and leave more than 5 seconds unobserved, one
 * last attempt starts 5 seconds before it.
 *
 * @example
 * const depth = Probe.fromEffect(Effect.succeed(0))
 * const drained = Poller.until(depth, (count) => count === 0, { timeout: "1 minute" }).pipe(
 *   Effect.catchTag("TimedOut", () => Effect.succeed(-1))
 * )
 */
export function until<A, B extends A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(
  probe: Probe<A, E, R>,
  isDone: (value: A) => value is B,
  options?: UntilOptions<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>
): Effect.Effect<B, PollError<E, A>, R | R1 | R2 | R3 | R4>
export function until<A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(
  probe: Probe<A, E, R>,
  isDone: (value: A) => boolean,
  options?: UntilOptions<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>
): Effect.Effect<A, PollError<E, A>, R | R1 | R2 | R3 | R4>
export function until<A, E, R>(
  probe: Probe<A, E, R>,
  isDone: (value: A) => boolean,
  options?: UntilOptions<A, E, R, R, R, R>
): Effect.Effect<A, PollError<E, A>, R> {
  return Effect.map(run(probe, isDone, options), (done) => done.value)
}

/** How a watch fails. `TimedOut` means that it never got one reading. */
export type WatchError<E = never, A = never> = TimedOut<E, A> | Exhausted<E, A> | Fatal<E, A>

/**
 * Every reading and retryable failure, until the deadline, which is the normal end. The next attempt waits until the
 * last element has been taken, so a slow consumer slows the polling and loses nothing.
 *
 * @example
 * const heat = Poller.watch(Probe.fromEffect(Effect.succeed(21.5)), { timeout: "1 hour" })
 * const logged = Stream.runForEach(heat, (seen) => Effect.log(seen._tag === "Reading" ? seen.value : seen.error.message))
 */
export function watch<A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(
  probe: Probe<A, E, R>,
  options: Options<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4> & Judged<NoInfer<A>>
): Stream.Stream<Event.Reading<A> | Event.Failure<E>, PollError<E, A>, R | R1 | R2 | R3 | R4>
export function watch<A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(
  probe: Probe<A, E, R>,
  options?: Options<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>
): Stream.Stream<Event.Reading<A> | Event.Failure<E>, WatchError<E, A>, R | R1 | R2 | R3 | R4>
export function watch<A, E, R>(
  probe: Probe<A, E, R>,
  options: Options<A, E, R, R, R, R> & Partial<Judged<A>> = {}
): Stream.Stream<Event.Reading<A> | Event.Failure<E>, PollError<E, A>, R> {
  return observe(
    probe,
    Effect.suspend(() => Loop.open(settingsOf<A, E, R>(options, defaults, false))),
    options.verdict
  )
}
