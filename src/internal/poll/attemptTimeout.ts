import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Runtime from "effect/Runtime"
import { longestTimer, stopBy } from "../time.js"

const systemClock = Context.get(DefaultServices.liveServices, Clock.Clock)

/** Times are on `now`. `expiry` is read again when it comes, so it may move later meanwhile. */
export interface Limit {
  readonly clock: Clock.Clock
  readonly now: () => number
  readonly deadline: number
  expiry: number
}

/** Gives the way to cancel. On the system clock it is a bare timer: a second fiber would cost more than the request. */
const alarm = (runtime: Runtime.Runtime<never>, limit: Limit, ring: () => void): (() => void) => {
  const millis = Math.min(Math.ceil(limit.expiry - limit.now()), longestTimer)
  if (limit.clock === systemClock) {
    const timer = setTimeout(ring, millis)
    return () => clearTimeout(timer)
  }
  const timer = Runtime.runFork(runtime, Effect.map(limit.clock.sleep(Duration.millis(millis)), ring))
  return () => timer.unsafeInterruptAsFork(timer.id())
}

/**
 * Runs `effect` in a fiber of its own, and interrupts it at the expiry, with no result. It waits for the effect to stop,
 * so attempts never overlap, but never past the deadline, so one that ignores cancellation cannot hold the caller.
 */
export const within = <A, E, R>(
  runtime: Runtime.Runtime<R>,
  effect: Effect.Effect<A, E, R>,
  limit: Limit
): Effect.Effect<Exit.Exit<A, E> | undefined> =>
  Effect.uninterruptibleMask((restore) => {
    // As an `Exit`, or Effect would log the probe's error, secrets and all, as unhandled.
    const fiber = Runtime.runFork(runtime, Effect.exit(Effect.interruptible(effect)))
    const early = fiber.unsafePoll()
    if (early) return Effect.succeed(Exit.flatten(early))
    let expired = false
    const ring = (): void => {
      expired = limit.now() >= limit.expiry
      if (expired) fiber.unsafeInterruptAsFork(fiber.id())
      else cancel = alarm(runtime, limit, ring)
    }
    let cancel = alarm(runtime, limit, ring)
    return Effect.matchCauseEffect(restore(fiber.await), {
      onSuccess: (end) => {
        cancel()
        const exit = Exit.flatten(end)
        return Effect.succeed(expired && Exit.isFailure(exit) && Cause.isInterruptedOnly(exit.cause) ? undefined : exit)
      },
      onFailure: (interruption) => {
        cancel()
        return Effect.zipRight(stopBy(fiber, limit.now, limit.deadline), Effect.failCause(interruption))
      }
    })
  })
