import type { Sleep } from "../events.js"
import type { State } from "./state.js"

/** The last call comes this long before the deadline. */
const lastCall = 5000

/** When the next attempt starts, and why. A push may bring it forward as far as `earliest`. */
export interface NextStart {
  readonly at: number
  readonly earliest: number
  readonly reason: Sleep["reason"]
}

/** The first delay, a backoff and the server's floor are hard: neither a push nor the last call shortens them. */
export const nextStart = (
  { due, floor, deadline, attempts, failures }: State<unknown, unknown>,
  now: number,
  wantsLastCall: boolean
): NextStart => {
  const planned = attempts === 0 ? "delay" : failures > 0 ? "backoff" : "pace"
  const at = Math.max(floor, due)
  const earliest = planned === "pace" ? floor : at
  if (at < deadline) return { at, earliest, reason: floor > due ? "retry-after" : planned }
  if (wantsLastCall && earliest < deadline && deadline - now > lastCall) {
    return { at: Math.max(earliest, deadline - lastCall), earliest, reason: "last-call" }
  }
  return { at: deadline, earliest, reason: "deadline" }
}
