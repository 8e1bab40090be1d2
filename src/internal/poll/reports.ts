import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { Fatal, type Fault, type Report, type Stats } from "../errors.js"
import type * as Event from "../events.js"
import type { Reading } from "../probing.js"
import { describe, plural } from "../text.js"
import { formatMillis, stopwatch } from "../time.js"
import type { Retry, Settings } from "./options.js"
import { type Progress, toCheckpoint } from "./state.js"
import type { Telemetry } from "./telemetry.js"

/** What a poll has seen so far, and the ways in which it tells: events, checkpoints and errors. */
export class Journal<A, E, R> {
  /** Milliseconds since the poll began. */
  readonly now: () => number
  protected lastFailure: Retry<E> | undefined
  private lastReading: Reading<A> | undefined

  constructor(
    readonly settings: Settings<A, E, R>,
    readonly progress: Progress,
    readonly clock: Clock.Clock,
    readonly telemetry: Telemetry,
    private readonly context: Context.Context<R>
  ) {
    const running = stopwatch(clock)
    this.now = () => progress.offset + running()
  }

  /** Whether any attempt, in this process or an earlier one, got a reading. */
  get hasRead(): boolean {
    return this.lastReading !== undefined || this.progress.readBefore
  }

  /** An event of any kind, as of now. */
  event<const Tag extends Event.Event["_tag"], const Fields>(
    _tag: Tag,
    fields: Fields
  ): { readonly _tag: Tag } & Event.Common & Fields {
    const { attempts, retries, elapsed } = this.stats()
    return Object.assign({ _tag, id: this.progress.id, attempts, retries, elapsed }, fields)
  }

  emit(event: Event.Event<A, E>): Effect.Effect<void, never, R> {
    const { onEvent } = this.settings
    const heard = this.telemetry.hear(event)
    return onEvent ? Effect.flatMap(heard, () => onEvent(event)) : heard
  }

  /** Makes this the last reading, and tells the listeners. */
  note(reading: Reading<A>): Effect.Effect<Event.Reading<A>, never, R> {
    this.lastReading = reading
    const event = this.event("Reading", { value: reading.value })
    return Effect.as(this.emit(event), event)
  }

  save(ended: boolean): Effect.Effect<void, Fatal> {
    return this.settings.store?.save(toCheckpoint(this.progress, this.now(), ended)) ?? Effect.void
  }

  stats(): Stats {
    const { attempts, retries } = this.progress
    return { attempts, retries, elapsed: Duration.millis(Math.round(this.now())) }
  }

  /** "`what` after 5s and 2 attempts: `detail`", where the detail defaults to what was last seen. */
  report(what: string, detail?: string): Report<A, E> {
    const { attempts, failures } = this.progress
    const { lastReading: reading, lastFailure: failure } = this
    const seen = [
      failures > 0 && failure && `last failure: ${failure.message}`,
      reading && `last reading: ${reading.summary?.() ?? describe(reading.value)}`
    ].filter(Boolean)
    const tail = detail === undefined ? `; ${seen.join("; ") || "no answer yet"}` : `: ${detail}`
    return {
      message: `${what} after ${formatMillis(this.now())} and ${plural(attempts, "attempt")}${tail}`,
      ...this.stats(),
      lastReading: reading ? Option.some(reading.value) : Option.none(),
      lastFailure: Option.fromNullable(failure)
    }
  }

  /** Counts an attempt. This happens inside the probe, so the listener is given back the poll's services. */
  protected begin(): Effect.Effect<void> {
    const { progress } = this
    progress.attempts++
    progress.lastAttempt = this.now()
    progress.firstAttempt ??= progress.lastAttempt
    const event = this.event("Attempt", {})
    return this.settings.onEvent
      ? Effect.mapInputContext(this.emit(event), () => this.context)
      : this.telemetry.hear(event)
  }

  /** The poll's `Fatal`, from that of a probe or a store. */
  protected fatal({ message, cause, safeToRepeat }: Fault<E>): Fatal<E, A> {
    return new Fatal({ ...this.report("Failed", message), cause, safeToRepeat })
  }
}
