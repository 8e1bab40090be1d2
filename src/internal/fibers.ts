/** Work in a fiber of its own. Whoever waits for it can stop waiting, even if the work ignores interruption. */
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import { exitOf, interrupt, type Running, type Services, services, start } from "#effect/runtime"
import { awaitUntil, timerFor } from "./time.js"

/** The fiber succeeds with the work's `Exit`. Were it to fail, Effect would log its error, secrets and all. */
export type Work<A, E> = Running<Exit.Exit<A, E>>

/** A point in time, in milliseconds on the clock `now`. */
export interface Deadline {
  readonly now: () => number
  readonly deadline: number
}

/** The most that a poll spends on tidying up, in milliseconds. */
export const closingTime = 5000

export const startWork = <A, E, R>(services: Services<R>, work: Effect.Effect<A, E, R>): Work<A, E> =>
  start(services, Effect.exit(Effect.interruptible(work)))

export const inBackground = <A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<Work<A, E>, never, R> =>
  Effect.map(services<R>(), (services) => startWork(services, work))

/** Waits for the work, and ends as it did. An interrupt of the wait leaves the work running. */
export const join = <A, E>(work: Work<A, E>): Effect.Effect<A, E> => Effect.flatten(Effect.flatten(Fiber.await(work)))

/** Interrupts the work, and waits for it to stop, but not past `time`. Cleanup that takes no time is always waited for. */
export const stopBy = (work: Work<unknown, unknown>, now: () => number, time: number): Effect.Effect<void> =>
  Effect.suspend(() => {
    interrupt(work)
    return exitOf(work) ? Effect.void : Effect.asVoid(awaitUntil(Fiber.await(work), now, time))
  })

/** Whether the work has ended by `time`. */
export const endsBy = (work: Work<unknown, unknown>, now: () => number, time: number): Effect.Effect<boolean> =>
  Effect.suspend(() =>
    exitOf(work) ? Effect.succeed(true) : Effect.map(awaitUntil(Fiber.await(work), now, time), Option.isSome)
  )

/**
 * Runs `work` until the deadline, and then leaves it interrupted. `timeout` bounds the wait for its end. If the caller
 * is interrupted, the work gets the closing time to stop, but no time past the deadline.
 */
export const detached = <A, E, R>(
  work: Effect.Effect<A, E, R>,
  { now, deadline }: Deadline,
  timeout: (end: Effect.Effect<unknown>, timeLeft: number) => Effect.Effect<unknown, unknown>
): Effect.Effect<Option.Option<A>, E, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(inBackground(work), (fiber) => {
      const result = (): Effect.Effect<Option.Option<A>, E> => Effect.asSome(join(fiber))
      const wait = (): Effect.Effect<Option.Option<A>, E> => {
        const end = Fiber.await(fiber)
        const bounded = deadline === Infinity ? end : timeout(Effect.interruptible(end), timerFor(deadline - now()))
        return Effect.matchCauseEffect(restore(bounded), { onSuccess: result, onFailure: stopped })
      }
      const stopped = (cause: Cause.Cause<unknown>): Effect.Effect<Option.Option<A>, E> => {
        if (Cause.isInterruptedOnly(cause)) {
          return Effect.zipRight(stopBy(fiber, now, Math.min(deadline, now() + closingTime)), Effect.interrupt)
        }
        // A timer may ring early, and holds 24 days at most.
        return now() < deadline ? wait() : Effect.as(stopBy(fiber, now, deadline), Option.none())
      }
      return exitOf(fiber) ? result() : wait()
    })
  )
