/** A poll while it runs: the one place that holds its state, and how it is opened and closed. */
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import { wallMillis } from "#effect/runtime"
import type { Checkpoint } from "../checkpointing.js"
import type { Event, Outcome } from "../events.js"
import { closingTime, endsBy, inBackground, join, stopBy, type Work } from "../fibers.js"
import { randomHex } from "../text.js"
import { stopwatch } from "../time.js"
import type { Deadline } from "./deadline.js"
import type { Settings } from "./options.js"
import { Pauses } from "./pauses.js"
import { eventOf } from "./reports.js"
import { initial, type State, toCheckpoint } from "./state.js"
import type { Telemetry } from "./telemetry.js"
import { Wake } from "./wake.js"

/** A poll whose store has not answered yet. It has a deadline already, and nothing to close. */
export interface Unopened<A, E, R> extends Deadline {
  readonly settings: Settings<A, E, R>
  readonly state: State<A, E>
}

export interface Poll<A, E, R> extends Unopened<A, E, R> {
  /** Only `turn` replaces it, with what the functions of `state.ts` give. */
  state: State<A, E>
  /** When the poll last gave way to timers and signals. */
  restedAt: number
  readonly pauses: Pauses<A, E, R>
  readonly telemetry: Telemetry
  readonly wake: Wake | undefined
  /** The caller's services, for a listener that is called from inside a probe. */
  readonly context: Context.Context<R>
}

/** Starts the poll's clock. `now` gives the milliseconds since the poll began. */
export const unopened = <A, E, R>(settings: Settings<A, E, R>, clock: Clock.Clock): Unopened<A, E, R> => {
  const state = initial<A, E>(randomHex(8), wallMillis(clock), settings)
  return { settings, state, clock, now: stopwatch(clock), deadline: state.deadline }
}

/** Starts a poll, or carries on from `saved`. Whoever opens one must `close` it. */
export const open = <A, E, R>(
  { settings, state: fresh, clock, now: running }: Unopened<A, E, R>,
  saved: Option.Option<Checkpoint>
): Effect.Effect<Poll<A, E, R>, never, R> =>
  Effect.gen(function* () {
    const state = Option.isSome(saved) ? initial<A, E>(fresh.id, fresh.startedAt, settings, saved.value) : fresh
    const { offset, deadline } = state
    const { standard } = settings
    const now = offset === 0 ? running : (): number => offset + running()
    const wake = settings.wake ? yield* Wake.listen(settings.wake, now, standard.hearPushes) : undefined
    const telemetry = yield* standard.openTelemetry(clock, state.id, settings.name)
    const context = yield* Effect.context<R>()
    return {
      settings,
      state,
      clock,
      now,
      deadline,
      restedAt: 0,
      pauses: new Pauses(settings),
      telemetry,
      wake,
      context
    }
  })

/** Tells the spans, the metrics, the log and then the listener. */
export const emit = <A, E, R>(poll: Poll<A, E, R>, event: Event<A, E>): Effect.Effect<void, never, R> => {
  const { onEvent } = poll.settings
  const heard = poll.telemetry.hear(event)
  return onEvent ? Effect.flatMap(heard, () => onEvent(event)) : heard
}

/** The listener hears of the end once the last save is over, or has had this long. */
const savingTime = 2000

const lastSave = <A, E, R>(
  { settings: { store, kind }, state, now, telemetry }: Poll<A, E, R>,
  outcome: Outcome
): Effect.Effect<void> => {
  // An interrupted poll keeps its checkpoint as it is, to be resumed.
  if (store === undefined || outcome === "interrupted") return Effect.void
  const finished = kind === "wait" && (outcome === "done" || outcome === "rejected")
  const saved = finished ? store.clear : store.save(toCheckpoint(state, now(), true))
  return Effect.onInterrupt(
    Effect.catchAll(saved, (error) => telemetry.warn(error.message)),
    () => telemetry.warn("the store did not answer while the poll closed")
  )
}

/** Ends the push source, the checkpoint and the events. However slow they are, this takes the closing time at most. */
export const close = <A, E, R>(poll: Poll<A, E, R>, outcome: Outcome): Effect.Effect<void, never, R> =>
  Effect.gen(function* () {
    const { now } = poll
    const closeBy = now() + closingTime
    const finish = (work: Work<void, never>): Effect.Effect<void> =>
      Effect.flatMap(endsBy(work, now, closeBy), (ended) => (ended ? join(work) : stopBy(work, now, closeBy)))
    if (outcome === "done") poll.pauses.teach(poll.state)
    if (poll.wake) yield* poll.wake.close(poll.deadline)
    const saving = yield* inBackground(lastSave(poll, outcome))
    yield* endsBy(saving, now, now() + savingTime)
    const telling = yield* inBackground(Effect.suspend(() => emit(poll, eventOf(poll, "End", { outcome }))))
    yield* Effect.ensuring(finish(saving), finish(telling))
  })
