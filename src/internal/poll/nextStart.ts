import type { Sleep } from "../events.js"
import type { Progress } from "./state.js"

/** The last call comes this long before the deadline. */
const lastCall = 5000

/** When the next attempt starts, and why. A push may bring it forward as far as `earliest`. */
export interface Next {
  readonly at: number
  readonly earliest: number
  readonly reason: Sleep["reason"]
}

/** The first delay, a backoff and the server's floor are hard: neither a push nor the last call shortens them. */
export const next = (progress: Progress, now: number, wantsLastCall: boolean): Next => {
  const { due, floor, deadline } = progress
  const planned = progress.attempts === 0 ? "delay" : progress.failures > 0 ? "backoff" : "pace"
  const earliest = planned === "pace" ? floor : Math.max(floor, due)
  const at = Math.max(floor, due)
  if (at < deadline) return { at, earliest, reason: floor > due ? "retry-after" : planned }
  if (wantsLastCall && earliest < deadline && deadline - now > lastCall) {
    return { at: Math.max(earliest, deadline - lastCall), earliest, reason: "last-call" }
  }
  return { at: deadline, earliest, reason: "deadline" }
}
