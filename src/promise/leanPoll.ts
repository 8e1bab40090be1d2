/** A wait without the parts of Effect that promises have no use for, so that `until` alone makes a small bundle. */
import { identity } from "effect/Function"
import * as Effect from "#effect/Effect"
import { verdictOf } from "../internal/condition.js"
import { defaults } from "../internal/defaults.js"
import type { PollError } from "../internal/errors.js"
import { settle } from "../internal/poll/drivers.js"
import type { Standard, UntilOptions } from "../internal/poll/options.js"
import type { Telemetry } from "../internal/poll/telemetry.js"
import type { Probe } from "../internal/probing.js"
import * as Schedule from "../Schedule.js"

const silence: Telemetry = { hear: () => Effect.void, warn: () => Effect.void, forRequest: identity }

const lean: Standard = {
  pace: Schedule.spaced(defaults.interval),
  backoff: Schedule.backoff(),
  timeout: defaults.timeout,
  bound: (work, timeLeft) => Effect.timeout(work, timeLeft),
  openTelemetry: () => Effect.succeed(silence),
  // Plain news comes as a subscription, and never as a stream.
  hearPushes: () => Effect.void
}

/** As `Poller.until`, with no span, metric or log. */
export const leanUntil = <A>(
  probe: Probe<A, unknown>,
  isDone: (value: A) => boolean,
  options: UntilOptions<A>
): Effect.Effect<A, PollError<unknown, A>> => {
  const ending = { kind: "wait", verdict: verdictOf(isDone, options.failWhen), hold: options.hold } as const
  return Effect.map(settle(probe, options, ending, lean), (done) => done.value)
}
