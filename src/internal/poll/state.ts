import type { Checkpoint } from "../../Checkpoint.js"

/** Where a poll stands. Times are milliseconds since `startedAt`, which alone is on the wall clock. */
export interface Progress {
  readonly id: string
  readonly startedAt: number
  readonly deadline: number
  /** The time spent in earlier processes. */
  readonly offset: number
  /** An earlier process got a reading. */
  readonly readBefore: boolean
  /** When this process started its first attempt, and its latest. */
  firstAttempt: number | undefined
  lastAttempt: number
  due: number
  floor: number
  attempts: number
  retries: number
  failures: number
  cursor: string | undefined
}

// Not Effect's Random: an id must not use up a test's seeded jitter, nor repeat with its seed.
const newId = (): string =>
  Array.from(crypto.getRandomValues(new Uint8Array(8)), (byte) => byte.toString(16).padStart(2, "0")).join("")

/** Carries on from a checkpoint. After an ending, only the cursor and the server's floor reach the new window. */
export const restore = (saved: Checkpoint | undefined, wall: number, timeout: number, delay: number): Progress => {
  // A wall clock that was set back must not extend the deadline.
  const now = Math.max(wall, saved?.savedAt ?? wall)
  const open = saved?.ended ? undefined : saved
  const origin = open?.startedAt ?? now
  return {
    id: open?.id ?? newId(),
    startedAt: open?.startedAt ?? wall,
    deadline: open ? (open.deadlineAt ?? Infinity) - origin : timeout,
    offset: now - origin,
    readBefore: open !== undefined && open.attempts > open.retries,
    firstAttempt: undefined,
    lastAttempt: 0,
    due: open ? open.dueAt - origin : delay,
    floor: (saved?.floorAt ?? origin) - origin,
    attempts: open?.attempts ?? 0,
    retries: open?.retries ?? 0,
    failures: open?.failures ?? 0,
    cursor: saved?.cursor
  }
}

export const toCheckpoint = (progress: Progress, now: number, ended: boolean): Checkpoint => {
  const { id, startedAt, deadline, attempts, retries, failures, cursor } = progress
  const at = (time: number): number => Math.min(Math.ceil(startedAt + time), Number.MAX_SAFE_INTEGER)
  const deadlineAt = deadline === Infinity ? null : at(deadline)
  const times = { startedAt, savedAt: at(now), deadlineAt, dueAt: at(progress.due), floorAt: at(progress.floor) }
  return { version: 1, id, ...times, attempts, retries, failures, ended, cursor }
}
