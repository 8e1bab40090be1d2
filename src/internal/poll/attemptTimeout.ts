import type * as Clock from "effect/Clock"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Cause from "#effect/Cause"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { exitOf, interrupt, type Services, start, systemClock } from "#effect/runtime"
import { startWork } from "../fibers.js"
import { timerFor } from "../time.js"

/** Times are on `now`. `expiry` is read again when it comes, so it may move later meanwhile. */
export interface Limit {
  readonly clock: Clock.Clock
  readonly now: () => number
  expiry: number
}

/** Gives the way to cancel. On the system clock it is a bare timer: a second fiber would cost more than the request. */
const alarm = (services: Services<never>, limit: Limit, ring: () => void): (() => void) => {
  const millis = timerFor(limit.expiry - limit.now())
  if (limit.clock === systemClock) {
    const timer = setTimeout(ring, millis)
    return () => clearTimeout(timer)
  }
  const timer = start(services, Effect.interruptible(Effect.map(limit.clock.sleep(Duration.millis(millis)), ring)))
  return () => interrupt(timer)
}

const flatten = <A, E>(end: Exit.Exit<Exit.Exit<A, E>>): Exit.Exit<A, E> =>
  Exit.isSuccess(end) ? end.value : Exit.failCause(end.cause)

/**
 * Runs `request` in a fiber of its own, and interrupts it at the expiry, with no result. It waits for the request to
 * stop, so attempts never overlap.
 */
export const untilExpiry = <A, E, R>(
  services: Services<R>,
  request: Effect.Effect<A, E, R>,
  limit: Limit
): Effect.Effect<Exit.Exit<A, E> | undefined> =>
  Effect.uninterruptibleMask((restore) => {
    const fiber = startWork(services, request)
    const early = exitOf(fiber)
    if (early) return Effect.succeed(flatten(early))
    let expired = false
    const ring = (): void => {
      expired = limit.now() >= limit.expiry
      if (expired) interrupt(fiber)
      else cancel = alarm(services, limit, ring)
    }
    let cancel = alarm(services, limit, ring)
    return Effect.matchCauseEffect(restore(Fiber.await(fiber)), {
      onSuccess: (end) => {
        cancel()
        const exit = flatten(end)
        return Effect.succeed(expired && Exit.isFailure(exit) && Cause.isInterruptedOnly(exit.cause) ? undefined : exit)
      },
      onFailure: (interruption) => {
        cancel()
        return Effect.zipRight(Fiber.interrupt(fiber), Effect.failCause(interruption))
      }
    })
  })
