/** Holds any work to a poll's deadline. The work has a fiber of its own, so even work that cannot be interrupted is left behind. */
import type * as Clock from "effect/Clock"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import { exitOf, type Services, services } from "#effect/runtime"
import { alarm, closingTime, join, startWork, stopBy, type Work } from "../fibers.js"
import { timerFor } from "../time.js"

/** A point in time, in milliseconds on `now`. */
export interface Deadline {
  readonly clock: Clock.Clock
  readonly now: () => number
  readonly deadline: number
}

/** Waits for `end`, and fails once `timeLeft` has passed. */
export type Timeout = (end: Effect.Effect<unknown>, timeLeft: number) => Effect.Effect<unknown, unknown>

/** `Effect.timeout` holds two fibers, which would add more than half to a sleeping poll's heap. So it is set only this late. */
const lastStretch = 60_000

/** Waits for the end of the work, or for `millis`. */
const endOrTime = (
  work: Work<unknown, unknown>,
  services: Services<never>,
  clock: Clock.Clock,
  millis: number
): Effect.Effect<void> =>
  Effect.async((resume) => {
    const ring = (): void => {
      cancel?.()
      resume(Effect.void)
    }
    const cancel = millis < Infinity ? alarm(services, clock, millis, ring) : undefined
    work.addObserver(ring)
    return cancel && Effect.sync(cancel)
  })

/**
 * The work's result, or none if `timeout` ends the wait for it, which leaves it interrupted. If the caller is
 * interrupted, the work gets the closing time to stop, but no time past the deadline.
 */
export const underDeadline = <A, E, R>(
  work: Effect.Effect<A, E, R>,
  { clock, now, deadline }: Deadline,
  timeout: Timeout
): Effect.Effect<Option.Option<A>, E, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(services<R>(), (services) => {
      const fiber = startWork(services, work)
      const wait = (): Effect.Effect<Option.Option<A>, E> => {
        if (exitOf(fiber)) return Effect.asSome(join(fiber))
        const left = deadline - now()
        const waiting =
          left > lastStretch
            ? endOrTime(fiber, services, clock, left - lastStretch)
            : timeout(Effect.interruptible(Fiber.await(fiber)), timerFor(left))
        return Effect.matchCauseEffect(restore(waiting), { onSuccess: wait, onFailure: stop })
      }
      const stop = (cause: Cause.Cause<unknown>): Effect.Effect<Option.Option<A>, E> => {
        if (Cause.isInterruptedOnly(cause)) {
          return Effect.zipRight(stopBy(fiber, now, Math.min(deadline, now() + closingTime)), Effect.interrupt)
        }
        // A timer may ring a millisecond early.
        return now() < deadline ? wait() : Effect.as(stopBy(fiber, now, deadline), Option.none())
      }
      return wait()
    })
  )
