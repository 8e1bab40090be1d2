import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "#effect/Effect"
import { makeClock, onMicrotasks } from "#effect/runtime"
import { checkVersion } from "./effect/versionCheck.js"

interface Sleeper {
  readonly at: number
  readonly wake: () => void
}

// Taken now, so that a test runner's fake timers do not stop this clock.
const afterMicrotasks: (task: () => void) => unknown = globalThis.setImmediate ?? globalThis.setTimeout

/** A discrete-event clock: whenever every fiber waits, it jumps to the next wake-up. */
const virtualClock = (): Clock.Clock => {
  /** Latest first, and among equals the newest first, so the next to wake is at the end. */
  const sleepers: Array<Sleeper> = []
  let now = 0
  let ticking = false
  const keepTicking = (): void => {
    if (ticking || sleepers.length === 0) return
    ticking = true
    afterMicrotasks(() => {
      const next = sleepers.pop()
      now = next?.at ?? now
      ticking = false
      next?.wake()
      keepTicking()
    })
  }
  const nanos = (): bigint => BigInt(Math.round(now * 1000)) * 1000n
  return makeClock(
    () => now,
    nanos,
    (duration) =>
      Effect.async((resume) => {
        const sleeper = { at: now + Duration.toMillis(duration), wake: () => resume(Effect.void) }
        if (sleeper.at < Infinity) sleepers.splice(sleepers.findLastIndex(({ at }) => at > sleeper.at) + 1, 0, sleeper)
        keepTicking()
        return Effect.sync(() => {
          const index = sleepers.lastIndexOf(sleeper)
          if (index >= 0) sleepers.splice(index, 1)
        })
      })
  )
}

/** Runs `effect` on a new virtual clock that starts at 0. Its fibers yield only to microtasks, so none is overtaken. */
export const inVirtualTime = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
  checkVersion("the Effect", effect)
  return Effect.suspend(() => onMicrotasks(Effect.withClock(effect, virtualClock())))
}
