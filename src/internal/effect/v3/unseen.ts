/** Keeps Effect out of the sight of a caller who uses promises. */
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as LogLevel from "effect/LogLevel"
import * as Scheduler from "effect/Scheduler"

/** Nothing in the effect is logged, at any level. */
export const withoutLogs = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.locally(effect, FiberRef.currentMinimumLogLevel, LogLevel.None)

/**
 * Fibers yield only to microtasks, and go on in the caller's async context, whoever wakes them. Otherwise a poll that
 * waited at a shared gate would see the `AsyncLocalStorage` of the poll that let it in.
 */
export const asCaller = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
  const tasks: Array<() => void> = []
  let ring: () => void
  // A callback keeps the context in which it was attached, and each one attaches the next.
  const listen = (): void =>
    void new Promise<void>((resolve) => {
      ring = resolve
    }).then(() => {
      listen()
      for (const task of tasks.splice(0)) task()
    })
  listen()
  const schedule = (task: () => void): void => {
    tasks.push(task)
    ring()
  }
  return Effect.withScheduler(effect, Scheduler.make(schedule))
}
