import type * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import type * as Schedule from "effect/Schedule"
import type { Options } from "../../Poller.js"
import type { Retryable } from "../errors.js"
import { toCount, toMillis } from "../time.js"

export type Retry<E> = Retryable<E | Cause.TimeoutException>

type Given<A, E, R> = Options<A, E, R, R, R, R>

/** A poll's options, with the defaults filled in and the durations in milliseconds. */
export interface Settings<A, E, R> extends Pick<Given<A, E, R>, "name" | "gate" | "store" | "wake" | "onEvent"> {
  readonly pace: Schedule.Schedule<unknown, A, R>
  readonly backoff: Schedule.Schedule<unknown, Retry<E>, R>
  readonly timeout: number
  readonly attemptTimeout: number
  readonly delay: number
  readonly maxAttempts: number
  readonly maxRetries: number
  /** A wait makes a last call, and gives up on a floor past the deadline. A watch runs its time. */
  readonly waiting: boolean
}

type Defaults = Record<"pace" | "backoff", Schedule.Schedule<unknown>> &
  Record<"timeout" | "attemptTimeout", Duration.DurationInput>

/** Throws on a bad duration or count. */
export const settingsOf = <A, E, R>(
  options: Given<A, E, R>,
  defaults: Defaults,
  waiting: boolean
): Settings<A, E, R> => ({
  pace: options.pace ?? defaults.pace,
  backoff: options.backoff ?? defaults.backoff,
  timeout: toMillis("timeout", options.timeout ?? defaults.timeout),
  attemptTimeout: toMillis("attemptTimeout", options.attemptTimeout ?? defaults.attemptTimeout),
  delay: toMillis("delay", options.delay ?? 0),
  maxAttempts: toCount("maxAttempts", options.maxAttempts ?? Infinity, 1),
  maxRetries: toCount("maxRetries", options.maxRetries ?? Infinity, 0),
  waiting,
  name: options.name,
  gate: options.gate,
  store: options.store,
  wake: options.wake,
  onEvent: options.onEvent
})
