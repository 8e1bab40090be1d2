import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { longestTimer, sleepUntil, timeoutAt } from "../internal/time.js"

const systemClock = Context.get(DefaultServices.liveServices, Clock.Clock)

/** Times are on `now`. `expiry` is read again when it comes, so it may move later meanwhile. */
export interface Limit {
  readonly clock: Clock.Clock
  readonly now: () => number
  readonly expiry: () => number
  readonly deadline: number
}

/** Gives the way to cancel. On the system clock it is a bare timer: a second fiber would cost more than the request. */
const alarm = ({ clock, now, expiry }: Limit, ring: () => void): Effect.Effect<() => void> => {
  if (clock !== systemClock) {
    const wait: Effect.Effect<void> = Effect.suspend(() =>
      now() >= expiry() ? Effect.sync(ring) : Effect.zipRight(sleepUntil(now, expiry()), wait)
    )
    return Effect.map(Effect.fork(Effect.interruptible(wait)), (timer) => () => timer.unsafeInterruptAsFork(timer.id()))
  }
  const set = (): ReturnType<typeof setTimeout> =>
    setTimeout(check, Math.min(Math.ceil(expiry() - now()), longestTimer))
  const check = (): void => {
    if (now() >= expiry()) ring()
    else timer = set()
  }
  let timer = set()
  return Effect.succeed(() => clearTimeout(timer))
}

/**
 * Interrupts `effect` at the expiry and fails with `expired`. It waits for the effect to stop, so attempts never
 * overlap, but never past the deadline, so one that ignores cancellation cannot hold the caller.
 */
export const within = <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  limit: Limit,
  expired: () => E2
): Effect.Effect<A, E | E2, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(Effect.forkDaemon(Effect.interruptible(effect)), (fiber: Fiber.RuntimeFiber<A, E>) => {
      let stopped = false
      const stop = (): void => {
        stopped = true
        fiber.unsafeInterruptAsFork(fiber.id())
      }
      return Effect.flatMap(alarm(limit, stop), (cancel) =>
        Effect.matchCauseEffect(restore(fiber.await), {
          onSuccess: (exit): Effect.Effect<A, E | E2> => {
            cancel()
            return stopped && Exit.isInterrupted(exit) ? Effect.fail(expired()) : exit
          },
          onFailure: (interruption) => {
            cancel()
            stop()
            const ended = timeoutAt(Effect.interruptible(fiber.await), limit.now, limit.deadline)
            return Effect.zipRight(
              limit.now() < limit.deadline ? ended : Effect.yieldNow(),
              Effect.failCause(interruption)
            )
          }
        })
      )
    })
  )
