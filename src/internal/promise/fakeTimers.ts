import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"

/** The fake timers of vitest, Jest and Sinon hang their clock on `setTimeout`, whether or not they replace `performance`. */
type Timer = typeof setTimeout & { readonly clock?: { readonly performance?: { now(): number } } }

const nanos = (): bigint => {
  const timer: Timer = setTimeout
  return BigInt(Math.round((timer.clock?.performance ?? performance).now() * 1e6))
}

const system = Clock.make()

/** Tells the time of whichever timers are installed now. Effect's own clock keeps those that it found when it loaded. */
export const clock: Clock.Clock = {
  [Clock.ClockTypeId]: Clock.ClockTypeId,
  unsafeCurrentTimeMillis: () => Date.now(),
  currentTimeMillis: system.currentTimeMillis,
  unsafeCurrentTimeNanos: nanos,
  currentTimeNanos: Effect.sync(nanos),
  sleep: (duration) => system.sleep(duration)
}
