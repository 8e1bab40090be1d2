import type { Sleep } from "../events.js"

/** The last call comes this long before the deadline. */
const lastCall = 5000

/** When the next attempt starts, and why. A push may bring it forward as far as `earliest`: in a backoff, only an urgent one. */
export interface NextStart {
  readonly at: number
  readonly earliest: number
  readonly inBackoff: boolean
  readonly reason: Sleep["reason"]
}

/** The first delay, a backoff and the server's floor are never shortened by the last call. */
export const nextStart = (
  {
    due,
    floor,
    deadline,
    attempts,
    failures
  }: Readonly<Record<"due" | "floor" | "deadline" | "attempts" | "failures", number>>,
  now: number,
  wantsLastCall: boolean
): NextStart => {
  const planned = attempts === 0 ? "delay" : failures > 0 ? "backoff" : "pace"
  const at = Math.max(floor, due)
  const limits = { earliest: planned === "delay" ? at : floor, inBackoff: planned === "backoff" }
  if (at < deadline) return { at, reason: floor > due ? "retry-after" : planned, ...limits }
  if (wantsLastCall && planned === "pace" && floor < deadline && deadline - now > lastCall) {
    return { at: Math.max(floor, deadline - lastCall), reason: "last-call", ...limits }
  }
  return { at: deadline, reason: "deadline", ...limits }
}
