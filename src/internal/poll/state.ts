/** Where a poll stands, as one immutable record, and the pure functions that move it on. */
import type { Checkpoint } from "../checkpointing.js"
import type { Verdict } from "../condition.js"
import type { Reading } from "../probing.js"
import { sameShape, shapeOf } from "../structure.js"
import { millisOf } from "../time.js"
import type { Retry, Settings } from "./options.js"

/** What one attempt came to. */
export type Observation<A, E> =
  | { readonly _tag: "Reading"; readonly reading: Reading<A>; readonly at: number }
  | { readonly _tag: "Failure"; readonly error: Retry<E> }

/** Times are milliseconds since `startedAt`, which alone is on the wall clock. */
export interface State<A, E> {
  readonly id: string
  readonly startedAt: number
  /** The time that had passed when this process took the poll up. */
  readonly offset: number
  readonly deadline: number
  /** When the schedule wants the next attempt, and how soon the server allows it. */
  readonly due: number
  readonly floor: number
  /** When this process started its first attempt, its latest, and the latest that gave `lastReading`. */
  readonly firstAttempt: number | undefined
  readonly lastAttempt: number
  readonly lastRead: number
  readonly attempts: number
  /** Failures in all, and in a row. */
  readonly retries: number
  readonly failures: number
  readonly cursor: string | undefined
  /** Some attempt got a reading, in this process or an earlier one. */
  readonly hasRead: boolean
  readonly lastReading: Reading<A> | undefined
  readonly lastFailure: Retry<E> | undefined
  /** What has been seen but not acknowledged. Its cursor does not count yet. */
  readonly pending: Observation<A, E> | undefined
  /** Since when every attempt has read "done". */
  readonly heldSince: number | undefined
  /** What the readings have been, and since when. */
  readonly unchanged: { readonly shape: unknown; readonly since: number } | undefined
}

type Times = Pick<Settings<unknown, unknown, unknown>, "timeout" | "deadlineAt" | "delay">

/**
 * A new poll at the wall-clock time `wall`, or the one that `saved` holds. If that had ended, only its cursor and the
 * server's floor reach the new one.
 */
export const initial = <A, E>(id: string, wall: number, times: Times, saved?: Checkpoint): State<A, E> => {
  // A wall clock that was set back must not extend the deadline.
  const now = Math.max(wall, saved?.savedAt ?? wall)
  const open = saved?.ended ? undefined : saved
  const origin = open?.startedAt ?? now
  const offset = now - origin
  const timeout = open ? (open.deadlineAt ?? Infinity) - origin : times.timeout
  return {
    id: open?.id ?? id,
    startedAt: open?.startedAt ?? wall,
    offset,
    deadline: Math.min(timeout, offset + (times.deadlineAt ?? Infinity) - wall),
    due: open ? open.dueAt - origin : times.delay,
    floor: (saved?.floorAt ?? origin) - origin,
    firstAttempt: undefined,
    lastAttempt: 0,
    lastRead: 0,
    attempts: open?.attempts ?? 0,
    retries: open?.retries ?? 0,
    failures: open?.failures ?? 0,
    cursor: saved?.cursor,
    hasRead: open !== undefined && open.attempts > open.retries,
    lastReading: undefined,
    lastFailure: undefined,
    pending: undefined,
    heldSince: undefined,
    unchanged: undefined
  }
}

export const toCheckpoint = (state: State<unknown, unknown>, now: number, ended: boolean): Checkpoint => {
  const { id, startedAt, deadline, attempts, retries, failures, cursor } = state
  const at = (time: number): number => Math.min(Math.ceil(startedAt + time), Number.MAX_SAFE_INTEGER)
  const deadlineAt = deadline === Infinity ? null : at(deadline)
  const times = { startedAt, savedAt: at(now), deadlineAt, dueAt: at(state.due), floorAt: at(state.floor) }
  return { version: 1, id, ...times, attempts, retries, failures, ended, cursor }
}

export const afterStart = <A, E>(state: State<A, E>, now: number): State<A, E> => ({
  ...state,
  attempts: state.attempts + 1,
  firstAttempt: state.firstAttempt ?? now,
  lastAttempt: now
})

const floorAfter = (floor: number, now: number, { retryAfter }: Pick<Reading<unknown>, "retryAfter">): number => {
  const wait = millisOf(retryAfter)
  return wait === undefined ? floor : now + wait
}

export const afterReading = <A, E>(state: State<A, E>, reading: Reading<A>, now: number): State<A, E> => ({
  ...state,
  floor: floorAfter(state.floor, now, reading),
  failures: 0,
  hasRead: true,
  lastRead: reading.interim === undefined ? state.lastAttempt : state.lastRead,
  lastReading: reading.interim === undefined ? reading : state.lastReading,
  pending: { _tag: "Reading", reading, at: now }
})

export const afterFailure = <A, E>(state: State<A, E>, error: Retry<E>, now: number): State<A, E> => ({
  ...state,
  floor: floorAfter(state.floor, now, error),
  retries: state.retries + 1,
  failures: state.failures + 1,
  lastFailure: error,
  pending: { _tag: "Failure", error },
  heldSince: undefined
})

/** The verdict on a reading, once `hold` and `stall` have had their say. */
export type Judgement = Verdict | "stalled"

/** Takes the pending observation as seen: its cursor counts from here on, and a reading is judged. */
export const acknowledge = <A, E>(
  state: State<A, E>,
  rules: Pick<Settings<A, E, never>, "verdict" | "hold" | "stall">
): readonly [State<A, E>, Judgement] => {
  if (state.pending?._tag !== "Reading") return [{ ...state, pending: undefined }, "continue"]
  const { reading, at } = state.pending
  const verdict = rules.verdict(reading.value)
  const heldSince = verdict === "done" ? (state.heldSince ?? at) : undefined
  // Readings that are done are expected to stay the same, so a hold is no stall.
  const stall = verdict === "continue" && reading.interim === undefined ? rules.stall : undefined
  const shape = stall && shapeOf(stall.by(reading.value))
  const same = state.unchanged !== undefined && sameShape(state.unchanged.shape, shape)
  const unchanged = stall && (same ? state.unchanged : { shape, since: at })
  const next = { ...state, pending: undefined, cursor: reading.cursor ?? state.cursor, heldSince, unchanged }
  if (heldSince !== undefined) return [next, at - heldSince >= rules.hold ? "done" : "continue"]
  return [next, stall && unchanged && same && at - unchanged.since >= stall.after ? "stalled" : verdict]
}

export const withDue = <A, E>(state: State<A, E>, due: number): State<A, E> => ({ ...state, due })
