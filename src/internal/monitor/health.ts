/** A monitor's health: a pure fold over whether each attempt was good. */

/** Where a monitor stands. */
export interface Health {
  readonly state: "unknown" | "up" | "down"
  /** Whether the last attempt was good, and how many in a row have been like it. */
  readonly good: boolean
  readonly streak: number
}

/** News that the target is down, or is up again. */
export interface Alert {
  readonly state: "up" | "down"
  /** When the state changed, in epoch milliseconds. */
  readonly at: number
  /** Why it is down. */
  readonly error?: string | undefined
}

/** How many attempts in a row it takes to change the state. */
export interface Thresholds {
  readonly downAfter: number
  readonly upAfter: number
}

export const standardThresholds: Thresholds = { downAfter: 3, upAfter: 1 }

export const unknownHealth: Health = { state: "unknown", good: true, streak: 0 }

export const afterAttempt = (health: Health, good: boolean, { downAfter, upAfter }: Thresholds): Health => {
  const streak = good === health.good ? health.streak + 1 : 1
  if (good) return { state: streak >= upAfter ? "up" : health.state, good, streak }
  return { state: streak >= downAfter ? "down" : health.state, good, streak }
}

/** Every change is news, except that a target is up to begin with. */
export const isNews = (before: Health["state"], after: Health["state"]): after is Alert["state"] =>
  after !== before && !(before === "unknown" && after === "up")
