/**
 * Ask again until something is ready: `Schedule.spaced` after a reading, jittered exponential backoff after a failure,
 * and `Effect.timeout` around the whole. One round of it is `turn`, in `internal/poll/turn.ts`.
 */
import * as Exit from "effect/Exit"
import { dual } from "effect/Function"
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { verdictOf } from "./internal/condition.js"
import { defaults } from "./internal/defaults.js"
import { isSource, toProbe } from "./internal/effectProbe.js"
import { isFatal, type PollError } from "./internal/errors.js"
import type { Outcome } from "./internal/events.js"
import { type Deadline, underDeadline } from "./internal/poll/deadline.js"
import { checkVersions, type Ending, type Given, settingsOf, type UntilOptions } from "./internal/poll/options.js"
import { outcomeOf } from "./internal/poll/outcome.js"
import { close, open, type Poll, unopened } from "./internal/poll/poll.js"
import { statsOf, timedOut } from "./internal/poll/reports.js"
import type { Done, Judged, Seen, Source, Until, Unwrapped, Watch } from "./internal/poll/signatures.js"
import { pendingEvent, turn } from "./internal/poll/turn.js"
import type { Probe } from "./internal/probing.js"
import * as Schedule from "./Schedule.js"

/** Every 5 seconds, backing off from 1 second to 60 after failures, for 10 minutes. */
const standard = {
  pace: Schedule.spaced(defaults.interval),
  backoff: Schedule.backoff({ base: defaults.backoff, max: defaults.maxBackoff, jitter: "equal" }),
  timeout: defaults.timeout
}

/** The one deadline. The work has a fiber of its own, so not even work that ignores interruption holds the caller. */
const byDeadline = <A, E, R>(poll: Deadline, work: Effect.Effect<A, E, R>): Effect.Effect<Option.Option<A>, E, R> =>
  underDeadline(work, poll, (end, timeLeft) => Effect.timeout(end, timeLeft))

/** Loads the checkpoint, under the deadline too, and starts the poll. It must be run with interruption off. */
const opened = <A, R>(
  options: Given<A, unknown, R>,
  ending: Ending<A>
): Effect.Effect<Poll<A, unknown, R>, PollError<unknown, A>, R> =>
  Effect.clockWith((clock) => {
    const poll = unopened(settingsOf(options, standard, ending), clock)
    const { store } = poll.settings
    if (store === undefined) return open(poll, Option.none())
    return Effect.flatMap(Effect.interruptible(byDeadline(poll, store.load)), (saved) =>
      Option.isSome(saved)
        ? open(poll, saved.value)
        : Effect.fail(timedOut(poll, "Timed out, as the store did not load,"))
    )
  })

/** Takes turns until one is done. */
const settle = <A, R>(
  probe: Probe<A, unknown, R>,
  options: Given<A, unknown, R>,
  ending: Ending<A>
): Effect.Effect<Done<A>, PollError<unknown, A>, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(opened(options, ending), (poll) => {
      const turns = (): Effect.Effect<Done<A>, PollError<unknown, A>, R> =>
        Effect.flatMap(turn(poll, probe), (done) =>
          done ? Effect.succeed({ value: done.value, ...statsOf(poll) }) : turns()
        )
      return Effect.flatMap(Effect.exit(restore(byDeadline(poll, turns()))), (ended) => {
        const exit = orTimedOut(poll, ended)
        return Effect.zipRight(close(poll, outcomeOf(exit)), exit)
      })
    })
  )

const orTimedOut = <X, A, R>(
  poll: Poll<A, unknown, R>,
  exit: Exit.Exit<Option.Option<X>, PollError<unknown, A>>
): Exit.Exit<X, PollError<unknown, A>> => {
  if (Exit.isFailure(exit)) return Exit.failCause(exit.cause)
  return Option.isSome(exit.value) ? Exit.succeed(exit.value.value) : Exit.fail(timedOut(poll))
}

type Next<A, R> = Effect.Effect<Option.Option<Seen<A, unknown>>, PollError<unknown, A>, R>

/** Takes turns until one sees something, and gives none at the poll's normal end. */
const nextSeen = <A, R>(poll: Poll<A, unknown, R>, probe: Probe<A, unknown, R>): Next<A, R> =>
  Effect.flatMap(byDeadline(poll, turn(poll, probe)), (turned) => {
    // What was read is handed over even if the deadline came while the listener heard of it.
    const seen = pendingEvent(poll)
    if (seen) return Effect.succeedSome(seen)
    if (poll.state.pending) return nextSeen(poll, probe)
    const isOver = Option.isSome(turned) || (poll.settings.kind === "watch" && poll.state.hasRead)
    return isOver ? Effect.succeedNone : Effect.fail(timedOut(poll))
  })

/** Takes a turn each time that the consumer is ready for what it sees. */
const observe = <A, R>(
  probe: Probe<A, unknown, R>,
  options: Given<A, unknown, R>,
  ending: Ending<A>
): Stream.Stream<Seen<A, unknown>, PollError<unknown, A>, R> =>
  Stream.suspend(() => {
    // A consumer that stops or fails has not acknowledged its last element.
    let outcome: Outcome = "interrupted"
    const next = (poll: Poll<A, unknown, R>): Next<A, R> =>
      Effect.flatMap(Effect.exit(nextSeen(poll, probe)), (exit) => {
        if (Exit.isFailure(exit) || Option.isNone(exit.value)) outcome = outcomeOf(exit)
        return exit
      })
    const polling = Effect.acquireRelease(opened(options, ending), (poll) => close(poll, outcome))
    return Stream.unwrapScoped(Effect.map(polling, (poll) => Stream.fromNext(next(poll))))
  })

/** A function that takes its probe first or last, and ends by `failWhen`, the condition and `hold`. */
const waiting =
  <Result>(
    drive: (
      probe: Probe<unknown, unknown, unknown>,
      options: Given<unknown, unknown, unknown>,
      ending: Ending<unknown>
    ) => Result
  ) =>
  (
    source: Source<unknown, unknown, unknown>,
    isDone: (value: unknown) => boolean,
    options: UntilOptions<unknown, unknown, unknown, unknown, unknown, unknown> = {}
  ): Result => {
    checkVersions(options)
    const { failWhen, hold } = options
    return drive(toProbe(source), options, { kind: "wait", verdict: verdictOf(isDone, failWhen), hold })
  }

const probeFirst = (args: IArguments): boolean => isSource(args[0]) || typeof args[1] === "function"

/**
 * Polls until `isDone` holds for a reading, and succeeds with it. Any Effect is a probe, and a type guard narrows the
 * result.
 *
 * No attempt starts at or after the deadline. If a pause would run to it and leave more than 5 seconds unobserved, one
 * last attempt starts 5 seconds before it.
 *
 * @example
 * const drained = Effect.succeed(0).pipe(
 *   Poller.until((depth) => depth === 0, { pace: "2 seconds", timeout: "1 minute" }),
 *   Effect.catchTag("TimedOut", () => Effect.succeed(-1))
 * )
 */
export const until: Until<"until"> = dual(
  probeFirst,
  waiting((probe, options, ending) => Effect.map(settle(probe, options, ending), (done) => done.value))
)

/** As `until`, but the result also says how many attempts and how long it took. */
export const run: Until<"run"> = dual(probeFirst, waiting(settle))

/**
 * Each value that is read. The stream ends after the one that is done, and fails as `until` does.
 *
 * @example
 * const percent = Poller.stream(Effect.succeed(100), (percent) => percent === 100)
 * const shown = Stream.runForEach(percent, (percent) => Effect.log(`${percent}%`))
 */
export const stream: Until<"stream"> = dual(
  probeFirst,
  waiting((probe, options, ending) =>
    Stream.mapConcat(observe(probe, options, ending), (seen) => (seen._tag === "Reading" ? [seen.value] : []))
  )
)

/**
 * Every reading and retryable failure, until the deadline, which is the normal end. The next attempt waits until the
 * last element has been taken, so a slow consumer slows the polling and loses nothing.
 *
 * @example
 * const heat = Poller.watch(Effect.succeed(21.5), { timeout: "1 hour" })
 * const logged = Stream.runForEach(heat, (seen) => Effect.log(seen._tag === "Reading" ? seen.value : seen.error.message))
 */
export const watch: Watch = dual(
  probeFirst,
  <A, R>(source: Source<A, unknown, R>, options: Given<A, unknown, R> & Partial<Judged<A>> = {}) => {
    checkVersions(options)
    return observe(toProbe(source), options, { kind: "watch", verdict: options.verdict ?? (() => "continue") })
  }
)

/**
 * Fails with the probe's own error in place of the `Fatal` that holds it, so that it can be caught by its own tag.
 *
 * @example
 * class NotFound extends Data.TaggedError("NotFound") {}
 * const job = Probe.fromEffect(Effect.fail(new NotFound()), { isFatal: () => true }).pipe(
 *   Poller.until(() => true),
 *   Poller.unwrapFatal,
 *   Effect.catchTag("NotFound", () => Effect.succeed("gone"))
 * )
 */
export function unwrapFatal<A, E, R>(poll: Effect.Effect<A, E, R>): Effect.Effect<A, Unwrapped<E>, R>
export function unwrapFatal<A, R>(poll: Effect.Effect<A, unknown, R>): Effect.Effect<A, unknown, R> {
  return Effect.mapError(poll, (error) => (isFatal(error) && error.cause !== undefined ? error.cause : error))
}

export type { Verdict } from "./internal/condition.js"
export type { Options, UntilOptions } from "./internal/poll/options.js"
export type { Done, Judged, WatchError } from "./internal/poll/signatures.js"
