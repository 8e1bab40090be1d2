/**
 * Ask again until something is ready: `Schedule.spaced` after a reading, jittered exponential backoff after a failure,
 * and `Effect.timeout` around the whole. One round of it is `internal/poll/turn.ts`, which `drivers.ts` repeats.
 */
import { dual } from "effect/Function"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { verdictOf } from "./internal/condition.js"
import { defaults } from "./internal/defaults.js"
import { isSource, toProbe } from "./internal/effectProbe.js"
import { isFatal } from "./internal/errors.js"
import { observe, settle } from "./internal/poll/drivers.js"
import { checkVersions, type Ending, type Given, type Standard, type UntilOptions } from "./internal/poll/options.js"
import { hearPushes } from "./internal/poll/pushStream.js"
import type { Judged, Source, Until, Unwrapped, Watch } from "./internal/poll/signatures.js"
import { openTelemetry } from "./internal/poll/telemetry.js"
import type { Probe } from "./internal/probing.js"
import * as Schedule from "./Schedule.js"

/** Every 5 seconds, backing off from 1 second to 60 after failures, for 10 minutes. */
const standard: Standard = {
  pace: Schedule.spaced(defaults.interval),
  backoff: Schedule.backoff({ base: defaults.backoff, max: defaults.maxBackoff, jitter: "equal" }),
  timeout: defaults.timeout,
  bound: (work, timeLeft) => Effect.timeout(work, timeLeft),
  openTelemetry,
  hearPushes
}

/** A function that takes its probe first or last, and ends by `failWhen`, the condition and `hold`. */
const waiting =
  <Result>(
    drive: (
      probe: Probe<unknown, unknown, unknown>,
      options: Given<unknown, unknown, unknown>,
      ending: Ending<unknown>,
      standard: Standard
    ) => Result
  ) =>
  (
    source: Source<unknown, unknown, unknown>,
    isDone: (value: unknown) => boolean,
    options: UntilOptions<unknown, unknown, unknown, unknown, unknown, unknown> = {}
  ): Result => {
    checkVersions(options)
    if (typeof isDone !== "function")
      throw new TypeError("a wait needs a condition, as in until(probe, isDone, options)")
    const { failWhen, hold } = options
    return drive(
      toProbe(source, options),
      options,
      { kind: "wait", verdict: verdictOf(isDone, failWhen), hold },
      standard
    )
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
  waiting((...poll) => Effect.map(settle(...poll), (done) => done.value))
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
  waiting((...poll) => Stream.mapConcat(observe(...poll), (seen) => (seen._tag === "Reading" ? [seen.value] : [])))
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
    return observe(
      toProbe(source, options),
      options,
      { kind: "watch", verdict: options.verdict ?? (() => "continue") },
      standard
    )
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
export type { Done, Judged, Until, Unwrapped, Watch, WatchError } from "./internal/poll/signatures.js"
