/** What a poll says of its state: its counts, its events and the errors that end it. */
import * as Option from "effect/Option"
import * as Duration from "#effect/Duration"
import { Exhausted, Fatal, type Fault, Rejected, type Report, type Stats, TimedOut } from "../errors.js"
import type { Common, Event } from "../events.js"
import { describe, plural } from "../text.js"
import { formatMillis } from "../time.js"
import type { State } from "./state.js"

/** A state, and the time at which it is told of. */
interface Moment<A, E> {
  readonly state: State<A, E>
  readonly now: () => number
}

export const statsOf = ({ state, now }: Moment<unknown, unknown>): Stats => ({
  attempts: state.attempts,
  retries: state.retries,
  elapsed: Duration.millis(Math.round(now()))
})

export const eventOf = <const Tag extends Event["_tag"], const Fields>(
  moment: Moment<unknown, unknown>,
  _tag: Tag,
  fields: Fields
): { readonly _tag: Tag } & Common & Fields => {
  const { attempts, retries, elapsed } = statsOf(moment)
  return Object.assign({ _tag, id: moment.state.id, attempts, retries, elapsed }, fields)
}

/** "`what` after 5s and 2 attempts: `detail`", where the detail defaults to what was last seen. */
const reportOf = <A, E>(moment: Moment<A, E>, what: string, detail?: string): Report<A, E> => {
  const { attempts, failures, lastReading: reading, lastFailure: failure } = moment.state
  const seen = [
    failures > 0 && failure && `last failure: ${failure.message}`,
    reading && `last reading: ${reading.summary?.() ?? describe(reading.value)}`
  ].filter(Boolean)
  const tail = detail === undefined ? `; ${seen.join("; ") || "no answer yet"}` : `: ${detail}`
  return {
    message: `${what} after ${formatMillis(moment.now())} and ${plural(attempts, "attempt")}${tail}`,
    ...statsOf(moment),
    lastReading: reading ? Option.some(reading.value) : Option.none(),
    lastFailure: failure ? Option.some(failure) : Option.none()
  }
}

export const timedOut = <A, E>(moment: Moment<A, E>, what = "Timed out", stalled?: true): TimedOut<E, A> =>
  new TimedOut({ ...reportOf(moment, what), cause: moment.state.lastFailure?.cause, stalled })

export const rejected = <A, E>(moment: Moment<A, E>): Rejected<E, A> => new Rejected(reportOf(moment, "Rejected"))

export const exhausted = <A, E>(moment: Moment<A, E>, limit: Exhausted["limit"]): Exhausted<E, A> => {
  const what = {
    maxAttempts: "Ran out of attempts",
    maxRetries: `Gave up on ${plural(moment.state.failures, "failure")} in a row`,
    pace: "The pace schedule ended",
    backoff: "The backoff schedule ended"
  }[limit]
  return new Exhausted({ ...reportOf(moment, what), cause: moment.state.lastFailure?.cause, limit })
}

/** The poll's `Fatal`, from that of its probe or its store. */
export const fatal = <A, E>(moment: Moment<A, E>, { message, cause, safeToRepeat }: Fault<E>): Fatal<E, A> =>
  new Fatal({ ...reportOf(moment, "Failed", message), cause, safeToRepeat })
