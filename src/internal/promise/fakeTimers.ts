/** A clock that follows whichever timers are installed now. Effect's own keeps those that it found when it loaded. */
import type * as Clock from "effect/Clock"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { makeClock, systemClock } from "#effect/runtime"

type Stopwatch = Pick<Performance, "now">

/** The fake timers of vitest, Jest and Sinon hang their clock on `setTimeout`, whether or not they replace `performance`. */
type Timer = typeof setTimeout & { readonly clock?: { readonly performance?: Stopwatch } }

/** Time carries on from where it was when the timers are swapped, so a gate or a batch can outlive a test's timers. */
const steadyNanos = (): (() => bigint) => {
  let source: Stopwatch | undefined
  let offset = 0n
  let last = 0n
  return () => {
    const timer: Timer = setTimeout
    const current = timer.clock?.performance ?? performance
    const nanos = BigInt(Math.round(current.now() * 1e6))
    if (current !== source || nanos + offset < last) offset = last - nanos
    source = current
    last = nanos + offset
    return last
  }
}

/** Effect 4 sleeps for zero without a timer, so a poll with no pause would starve every other timer. */
const nextTimer = Effect.async<void>((resume) => {
  const timer = setTimeout(() => resume(Effect.void))
  return Effect.sync(() => clearTimeout(timer))
})

export const clock: Clock.Clock = makeClock(
  () => Date.now(),
  steadyNanos(),
  (duration) => (Duration.toMillis(duration) > 0 ? systemClock.sleep(duration) : nextTimer)
)
