/** Plain options and functions, and what they are to the loop. */
import * as Effect from "effect/Effect"
import { call } from "../internal/promise/crossings.js"
import { toMillis } from "../internal/time.js"
import type * as Poller from "../Poller.js"
import * as Probe from "../Probe.js"
import * as Schedule from "../Schedule.js"

/** Milliseconds, or words such as `"5 seconds"`. */
export type Time = number | `${number} ${"milli" | "second" | "minute" | "hour" | "day"}${"" | "s"}`

/** What a probe is told about the attempt at hand. */
export interface Attempt {
  /** From 1. */
  readonly number: number
  /** Aborted when the attempt runs out of time, the deadline passes or the caller aborts. Hand it to `fetch`. */
  readonly signal: AbortSignal
}

/** Makes one attempt. "Not ready" is a value; what it throws is retried, unless that is a `Fatal`. */
export type Read<A> = (attempt: Attempt) => A | PromiseLike<A>

/** How to poll. `A` is what the probe reads. */
export interface Options<A = unknown> {
  /** The pause after a reading, or a function that picks it. Default: 5 seconds. */
  readonly interval?: Time | ((value: A) => Time) | undefined
  /** The pause after a failure doubles from `base` (1 second) to `max` (60 seconds), with `equal` jitter by default. */
  readonly backoff?:
    | {
        readonly base?: Time | undefined
        readonly max?: Time | undefined
        readonly jitter?: "equal" | "full" | "decorrelated" | "none" | undefined
      }
    | undefined
  /** The hard deadline. Default: 10 minutes. `Infinity` for none. */
  readonly timeout?: Time | undefined
  /** The limit on one attempt; passing it is retried. Default: 30 seconds. */
  readonly attemptTimeout?: Time | undefined
  /** The wait before the first attempt. Default: none. */
  readonly delay?: Time | undefined
  /** The limit on all attempts. Default: none. */
  readonly maxAttempts?: number | undefined
  /** The limit on retries in a row: 2 allows three failures. Default: none. */
  readonly maxRetries?: number | undefined
  /** Picks the errors that end the poll at once, with `Fatal`. Default: none. */
  readonly isFatal?: ((error: unknown) => boolean) | undefined
  /** Hears each reading. The poll waits for it, and rejects with what it throws. */
  readonly onReading?: ((value: A) => unknown) | undefined
  /** Hears each error that may be retried. The poll waits for it, and rejects with what it throws. */
  readonly onFailure?: ((error: unknown) => unknown) | undefined
  /** Stops the poll, which rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined
}

/** As with `setTimeout`, a pause is at least a millisecond, so that other timers run between attempts. */
const pause = (interval: Time): number => Math.max(1, toMillis("interval", interval))

const tell = <A>(listener: ((value: A) => unknown) | undefined, value: A): Effect.Effect<void> =>
  listener ? Effect.orDie(call(() => listener(value))) : Effect.void

/** @internal `show` turns what the loop reads into what the caller's functions are given. */
export const toOptions = <A, B>(options: Options<B>, show: (value: A) => B): Poller.Options<A> => {
  const { interval = "5 seconds", timeout, attemptTimeout, delay, maxAttempts, maxRetries } = options
  return {
    pace:
      typeof interval === "function"
        ? Schedule.byValue((value: A) => pause(interval(show(value))))
        : Schedule.spaced(pause(interval)),
    backoff: Schedule.backoff(options.backoff),
    timeout,
    attemptTimeout,
    delay,
    maxAttempts,
    maxRetries,
    onEvent: (event) => {
      if (event._tag === "Reading") return tell(options.onReading, show(event.value))
      return event._tag === "Failure" ? tell(options.onFailure, event.error.cause ?? event.error) : Effect.void
    }
  }
}

/** @internal An abort takes a few microtasks to reach the loop, and no attempt may start meanwhile. */
export const toProbe = <A>(read: Read<A>, options: Pick<Options, "isFatal" | "signal">): Probe.Probe<A, unknown> => {
  if (typeof read !== "function") throw new TypeError("the probe must be a function, as in () => check()")
  return Probe.fromEffect(
    ({ number }) => (options.signal?.aborted ? Effect.never : call((signal) => read({ number, signal }))),
    options
  )
}
