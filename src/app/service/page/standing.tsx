/** How a poll stands, in the words that its row and its detail share. */
import type { VNode } from "preact"
import type { Status } from "./apiClient.js"
import { count, span } from "./labels.js"

/** For a poll that runs, how it is doing says more than that it runs. */
const standing = ({ state, health, failing }: Status): string => {
  if (state !== "running") return state
  return failing && health !== "down" ? "failing" : (health ?? state)
}

export const Badge = ({ poll }: { readonly poll: Status }): VNode => (
  <span class={`badge ${poll.failing && poll.state !== "paused" ? "bad" : standing(poll)}`}>{standing(poll)}</span>
)

export const kindOf = ({ kind, health }: Status): string => (health ? "monitor" : kind)

export const attemptsOf = ({ attempts, retries }: Status): string =>
  retries > 0 ? `${count(attempts)} (${count(retries)} failed)` : count(attempts)

export const timeLeft = ({ endedAt, deadlineAt }: Status, now: number): string => {
  if (endedAt) return "–"
  return deadlineAt ? span(Date.parse(deadlineAt) - now) : "no limit"
}

/** The waits that Poll now cannot shorten: a label for each, and its reason. */
export const holds = {
  delay: ["first delay", "its first delay is not over"],
  backoff: ["backing off", "it is backing off after a failure"],
  "retry-after": ["Retry-After", "its server asked it to wait"]
} as const

export const NextPoll = ({ poll, now }: { readonly poll: Status; readonly now: number }): VNode => {
  if (!poll.nextAt) return <>–</>
  const left = Date.parse(poll.nextAt) - now
  return (
    <>
      {left < 500 ? "now" : `in ${span(left)}`}
      {poll.heldBy && <small>{holds[poll.heldBy][0]}</small>}
    </>
  )
}
