/**
 * Which polls may wait as a row alone, and when a waiting poll is started. A poll is parked by stopping it between two
 * attempts, and comes back from its checkpoint as it would after a crash.
 */
import type { Options } from "../../config/optionTable.js"
import type { Poll } from "../../config/pollSpec.js"
import type { Observation } from "../../expression/observation.js"
import type { PollKind } from "../../task/kind.js"
import type { Summary } from "../storage/format.js"

/** A lane parks polls only while it has more than this many in memory. */
export const roomInLane = 16

/** A shorter pause is not worth the cost of stopping and starting. */
const shortestPark = 10_000

/** A poll spends at least this long before its deadline in memory, for its last call. */
const beforeDeadline = 10_000

/** Overdue polls are started this far apart, and all within `longestSpread`. */
export const spreadGap = 5
export const longestSpread = 60_000

/** The options whose state is in the poll's `Runner`, which can stay in memory at little cost. */
const inRunner: ReadonlyArray<string> = [
  ...["changes", "cookies"],
  ...["tokenCommand", "oauthTokenUrl", "oauthClientId", "oauthClientSecret", "oauthScope"]
]

/** Those and the options that have no state, or have it in the checkpoint. Any other keeps its poll running. */
const parkable: ReadonlySet<string> = new Set([
  ...inRunner,
  ...["timeout", "for", "interval", "intervalFrom", "delay", "requestTimeout", "backoff", "maxBackoff"],
  ...["maxRetries", "maxAttempts", "until", "failIf", "successIf", "progress", "retryStatus", "acceptStatus"],
  ...["items", "id", "cursor", "startCursor", "more", "nextUrl", "nextPage", "healthy", "downAfter", "upAfter"],
  ...["method", "headers", "data", "noRedirects", "maxBody", "user", "trustOrigin", "insecure", "http2", "proxy"],
  ...["notify", "notifyBody"]
])

const keysOf = (options: Options): ReadonlyArray<string> =>
  Object.entries(options).flatMap(([key, value]) => (value === undefined ? [] : [key]))

export const isParkable = ({ options }: Poll, { submits, streams, defaults }: PollKind): boolean => {
  // A watch that is not a monitor may be sending a notice that no checkpoint holds.
  const notifiesAsItGoes = streams && options.notify !== undefined && options.healthy === undefined
  // A file might not be read the same again.
  if (submits || notifiesAsItGoes || options.data?.startsWith("@")) return false
  return keysOf({ ...defaults?.(options), ...options }).every((key) => parkable.has(key))
}

/** Whether a parked poll needs its `Runner` again. The next request would send back its last answer's validators. */
export const remembers = (poll: Poll, last: Observation | undefined): boolean =>
  (last?.headers?.etag ?? last?.headers?.["last-modified"]) !== undefined ||
  keysOf(poll.options).some((key) => inRunner.includes(key))

/** When a poll that has just begun a pause is next due, if it should be parked until then. */
export const parkedUntil = (
  { parkable, nextAt = 0, deadlineAt = Infinity }: Summary,
  now: number
): number | undefined => {
  const pause = nextAt - now
  // With room for one more attempt, a timeout still has a last answer to report.
  return parkable && pause >= shortestPark && nextAt + beforeDeadline < deadlineAt ? nextAt : undefined
}

/** When a poll that has been found in the database has something to do. */
export const dueAt = ({ nextAt = 0, deadlineAt = Infinity }: Summary): number =>
  Math.min(nextAt, deadlineAt - beforeDeadline)

/**
 * How long an overdue poll waits, when the polls before it take `backlog` to start. It is never longer than the poll's
 * own pause, nor than half the time that it has left.
 */
export const spread = ({ nextAt, recent, deadlineAt = Infinity }: Summary, now: number, backlog: number): number => {
  const [lastAt] = recent.at(-1) ?? []
  const pause = nextAt === undefined || lastAt === undefined ? Infinity : Math.max(1000, nextAt - lastAt)
  return backlog % Math.max(1, Math.min(longestSpread, pause, (deadlineAt - now) / 2))
}
