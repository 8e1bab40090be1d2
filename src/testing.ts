/** Scripts and a virtual clock, so that a ten-minute poll is a test of a few lines that takes milliseconds. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { withSeed, withShare } from "#effect/runtime"
import type { Event } from "./Event.js"
import { checkVersion } from "./internal/effect/versionCheck.js"
import { Recorder } from "./internal/poll/telemetry.js"
import { script } from "./internal/script.js"
import { stopwatch } from "./internal/time.js"
import { inVirtualTime } from "./internal/virtualClock.js"
import type { Fatal, Retryable } from "./PollError.js"
import * as Probe from "./Probe.js"

export { type Reply, type Sent, scriptedHttp } from "./internal/http/scriptedHttp.js"

/** One attempt of a scripted probe: a value to read, a failure, or an Effect that takes time, hangs or fails. */
export type Step<A, E = never> = A | Retryable<E> | Fatal<E> | Effect.Effect<A, Retryable<E> | Fatal<E>>

/**
 * A probe that takes these steps in order, and then repeats the last.
 *
 * @example
 * const flaky = scriptedProbe(["queued", new Retryable({ message: "busy" }), Effect.never, "done"])
 */
export function scriptedProbe<A, E = never>(steps: ReadonlyArray<Step<A, E>>): Probe.Probe<A, Exclude<E, undefined>>
export function scriptedProbe(steps: ReadonlyArray<unknown>): Probe.Probe<unknown, unknown, unknown> {
  for (const step of steps) checkVersion("a step", step)
  return Probe.fromEffect(
    Effect.flatMap(script(steps), (step) => (Effect.isEffect(step) ? step : Effect.succeed(step)))
  )
}

/** What happened while an Effect ran. Times are seconds from its start. */
export interface Timeline<A, E> {
  readonly exit: Exit.Exit<A, E>
  /** When each attempt of every poll inside it started. */
  readonly attempts: ReadonlyArray<number>
  readonly end: number
  readonly events: ReadonlyArray<Event>
}

/** Records a timeline on whichever clock is in use, such as Effect's `TestClock`. */
export const timeline = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<Timeline<A, E>, never, R> =>
  Effect.clockWith((clock) => {
    const millis = stopwatch(clock)
    const attempts: Array<number> = []
    const events: Array<Event> = []
    const record = (event: Event): void => {
      events.push(event)
      if (event._tag === "Attempt") attempts.push(millis() / 1000)
    }
    return Effect.map(Effect.exit(Recorder.provide(effect, record)), (exit) => ({
      exit,
      attempts,
      end: millis() / 1000,
      events
    }))
  })

/** A seed for repeatable jitter, or always the `shortest` or `longest` pause that it allows. */
export type Jitter = number | "shortest" | "longest"

/** Makes jitter repeatable. */
export const withJitter =
  (jitter: Jitter): (<A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>) =>
  (effect) =>
    Effect.suspend(() =>
      typeof jitter === "number" ? withSeed(effect, jitter) : withShare(effect, jitter === "longest" ? 1 : 0)
    )

/**
 * Runs an Effect to its end on a virtual clock that jumps whenever everything waits, and gives its timeline.
 * Jitter is `longest` unless you choose.
 *
 * @example
 * const result = Effect.runPromise(simulate(Poller.until(scriptedProbe([false, false, true]), (ready) => ready)))
 * // result.attempts is [0, 5, 10]
 */
export const simulate = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  options?: { readonly jitter?: Jitter | undefined }
): Effect.Effect<Timeline<A, E>, never, R> => {
  checkVersion("the Effect", effect)
  return inVirtualTime(withJitter(options?.jitter ?? "longest")(timeline(effect)))
}

export { inVirtualTime }
