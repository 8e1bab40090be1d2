/**
 * The one loop. A turn acknowledges what the last one saw, saves, sleeps, passes the gate, probes and reports.
 *
 * - An observation is acknowledged only by the next turn, so a crash or a slow consumer repeats it but never loses it.
 * - No attempt starts at or after the deadline, before the server's floor, or while another runs.
 * - A turn does not end at the deadline by itself: with no time left it waits, and `Poller.ts` ends it.
 */
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { withContext } from "#effect/runtime"
import type { PollError } from "../errors.js"
import type { Failure as Failed, Reading as Read } from "../events.js"
import type { Failure, Probe, Reading } from "../probing.js"
import { formatMillis, sleepUntil, toMillis } from "../time.js"
import { attemptOf } from "./attempt.js"
import { nextStart } from "./nextStart.js"
import { emit, type Poll } from "./poll.js"
import { eventOf, exhausted, fatal, rejected, timedOut } from "./reports.js"
import {
  acknowledge,
  afterFailure,
  afterReading,
  afterStart,
  type Observation,
  toCheckpoint,
  withDue
} from "./state.js"

type Turning<X, A, E, R> = Effect.Effect<X, PollError<E, A>, R>

/** Gives the reading that was done, if the last one was. Otherwise it leaves a new observation pending. */
export const turn = <A, E, R>(poll: Poll<A, E, R>, probe: Probe<A, E, R>): Turning<Reading<A> | undefined, A, E, R> =>
  Effect.suspend(() => {
    const last = poll.state.pending
    const [state, judgement] = acknowledge(poll.state, poll.settings)
    poll.state = state
    if (judgement === "done" && last?._tag === "Reading") return Effect.succeed(last.reading)
    if (judgement === "rejected") return Effect.fail(rejected(poll))
    if (judgement === "stalled") {
      const what = `Timed out, as nothing changed for ${formatMillis(poll.settings.stall?.after ?? 0)},`
      return Effect.fail(timedOut(poll, what, true))
    }
    if (poll.now() >= poll.deadline) return Effect.never
    const planned = last ? Effect.flatMap(pauseAfter(poll, last), (pause) => plan(poll, pause)) : save(poll)
    return Effect.flatMap(
      Effect.flatMap(planned, () => sleep(poll)),
      () => attempt(poll, probe)
    )
  })

const pauseAfter = <A, E, R>(poll: Poll<A, E, R>, last: Observation<A, E>): Turning<number, A, E, R> => {
  const { pauses, state, now } = poll
  const checked = (name: "pace" | "backoff") => (pause: number | undefined) => {
    if (Number.isNaN(pause)) throw new RangeError("a schedule gave a pause of NaN")
    return pause === undefined ? Effect.fail(exhausted(poll, name)) : Effect.succeed(Math.max(0, pause))
  }
  if (last._tag === "Failure") {
    return state.failures > poll.settings.maxRetries
      ? Effect.fail(exhausted(poll, "maxRetries"))
      : Effect.flatMap(pauses.afterFailure(last.error, state, now()), checked("backoff"))
  }
  const { value, interim, backlog } = last.reading
  if (interim !== undefined || backlog) return Effect.succeed(toMillis("interim", interim ?? 0))
  if (poll.settings.interval !== undefined) return Effect.succeed(poll.settings.interval)
  return Effect.flatMap(pauses.afterReading(value, state, now()), checked("pace"))
}

const plan = <A, E, R>(poll: Poll<A, E, R>, pause: number): Turning<void, A, E, R> => {
  poll.state = withDue(poll.state, poll.now() + pause)
  return poll.state.attempts >= poll.settings.maxAttempts ? Effect.fail(exhausted(poll, "maxAttempts")) : save(poll)
}

const save = <A, E, R>(poll: Poll<A, E, R>): Turning<void, A, E, R> => {
  const saved = poll.settings.store?.save(toCheckpoint(poll.state, poll.now(), false))
  return saved ? Effect.mapError(saved, (error) => fatal(poll, error)) : Effect.void
}

/** Attempts with no pause between them give way to timers and signals this often, in milliseconds. */
const longestRush = 20

const sleep = <A, E, R>(poll: Poll<A, E, R>): Turning<void, A, E, R> => {
  const { state, deadline, wake } = poll
  const now = poll.now()
  const waiting = poll.settings.kind === "wait"
  if (now >= deadline) return Effect.never
  if (waiting && state.floor >= deadline) {
    const wait = `a wait of ${formatMillis(state.floor - now)} (Retry-After or a quota)`
    return Effect.fail(timedOut(poll, `Timed out early, as ${wait} ends past the deadline,`))
  }
  const next = nextStart(state, now, waiting)
  if (next.at <= now) {
    if (now - poll.restedAt < longestRush) return Effect.void
    poll.restedAt = now
    return Effect.sleep(0)
  }
  const duration = Duration.millis(Math.round(next.at - now))
  const told = emit(poll, eventOf(poll, "Sleep", { reason: next.reason, duration }))
  return Effect.flatMap(Effect.zipRight(told, wake?.hasten(next) ?? Effect.succeed(next.at)), (time) => {
    poll.restedAt = time
    return time < deadline ? sleepUntil(poll.clock, poll.now, time) : Effect.never
  })
}

const attempt = <A, E, R>(poll: Poll<A, E, R>, probe: Probe<A, E, R>): Turning<undefined, A, E, R> => {
  const number = poll.state.attempts + 1
  // An attempt starts when its first request has passed the gate, or else when it ends.
  const start = (): Effect.Effect<void> => {
    if (poll.state.attempts === number) return Effect.void
    poll.wake?.forget()
    poll.state = afterStart(poll.state, poll.now())
    const event = eventOf(poll, "Attempt", {})
    return poll.settings.onEvent ? withContext(emit(poll, event), poll.context) : poll.telemetry.hear(event)
  }
  return Effect.matchEffect(probe.run(attemptOf(poll, start)), {
    onSuccess: (reading) => Effect.flatMap(start(), () => read(poll, reading)),
    onFailure: (error) => Effect.flatMap(start(), () => failed(poll, error))
  })
}

const read = <A, E, R>(poll: Poll<A, E, R>, reading: Reading<A>): Turning<undefined, A, E, R> => {
  poll.state = afterReading(poll.state, reading, poll.now())
  return report(poll)
}

const failed = <A, E, R>(poll: Poll<A, E, R>, error: Failure<E>): Turning<undefined, A, E, R> => {
  if (error._tag === "Fatal") return Effect.fail(fatal(poll, error))
  poll.state = afterFailure(poll.state, error, poll.now())
  return report(poll)
}

const report = <A, E, R>(poll: Poll<A, E, R>): Turning<undefined, A, E, R> => {
  const event = pendingEvent(poll)
  return Effect.as(event ? emit(poll, event) : Effect.void, undefined)
}

/** The pending observation as listeners and streams get it. They get no interim reading. */
export const pendingEvent = <A, E, R>(poll: Poll<A, E, R>): Read<A> | Failed<E> | undefined => {
  const { pending } = poll.state
  if (pending?._tag === "Failure") return eventOf(poll, "Failure", { error: pending.error })
  if (pending === undefined || pending.reading.interim !== undefined) return undefined
  return eventOf(poll, "Reading", { value: pending.reading.value })
}
