/** The two crossings: an Effect as a Promise, and a plain function as an Effect. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { clock } from "./fakeTimers.js"

/** The calls on a signal share one listener, because Node warns of a leak at the eleventh. */
const calls = new WeakMap<EventTarget, Set<() => void>>()

function stopAll(this: AbortSignal): void {
  for (const stop of calls.get(this) ?? []) stop()
}

/** Gives the way to stop listening. */
const onAbort = (signal: AbortSignal, stop: () => void): (() => void) => {
  const stops = calls.get(signal) ?? new Set()
  calls.set(signal, stops.add(stop))
  signal.addEventListener("abort", stopAll)
  return () => {
    stops.delete(stop)
    if (stops.size === 0) signal.removeEventListener("abort", stopAll)
  }
}

/** Rejects with the signal's reason, or with the very error or defect that the effect met. */
export const run = async <A, E>(make: () => Effect.Effect<A, E>, signal?: AbortSignal): Promise<A> => {
  if (signal && !signal.throwIfAborted) throw new TypeError("signal must be an AbortSignal, such as controller.signal")
  signal?.throwIfAborted()
  const fiber = Effect.runFork(Effect.withClock(make(), clock), { immediate: false })
  const forget = signal && onAbort(signal, () => fiber.unsafeInterruptAsFork(fiber.id()))
  const exit = await new Promise<Exit.Exit<A, E>>((resolve) => fiber.addObserver(resolve))
  forget?.()
  if (Exit.isSuccess(exit)) return exit.value
  signal?.throwIfAborted()
  const error = Cause.originalError(Cause.squash(exit.cause))
  // A poll's error was made deep in a fiber. From here, its stack leads to the caller's `await`.
  if (Cause.isFailure(exit.cause) && error instanceof Error) Error.captureStackTrace?.(error)
  throw error
}

/** Fails with what was thrown. `Effect.tryPromise` would wrap it in a Proxy, which breaks `===` and private fields. */
export const call = <A>(f: (signal: AbortSignal) => A | PromiseLike<A>): Effect.Effect<A, unknown> =>
  Effect.async((resume, signal) => {
    new Promise<A>((resolve) => resolve(f(signal))).then(
      (value) => resume(Exit.succeed(value)),
      (error) => resume(Exit.fail(error))
    )
  })
