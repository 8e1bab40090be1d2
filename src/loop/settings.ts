import type * as Cause from "effect/Cause"
import type * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type * as Stream from "effect/Stream"
import type { Store } from "../Checkpoint.js"
import type * as Event from "../Event.js"
import type { Gate } from "../Gate.js"
import type { Retryable } from "../PollError.js"

export type Retry<E> = Retryable<E | Cause.TimeoutException>

/** A poll's options, with the defaults filled in and the durations in milliseconds. */
export interface Settings<A, E, R> {
  readonly pace: Schedule.Schedule<unknown, A, R>
  readonly backoff: Schedule.Schedule<unknown, Retry<E>, R>
  readonly timeout: number
  readonly attemptTimeout: number
  readonly delay: number
  readonly maxAttempts: number
  readonly maxRetries: number
  /** A wait makes a last call, and gives up on a floor past the deadline. A watch runs its time. */
  readonly waiting: boolean
  readonly name: string | undefined
  readonly gate: Gate | undefined
  readonly store: Store | undefined
  readonly wake: Stream.Stream<unknown, unknown, R> | undefined
  readonly onEvent: ((event: Event.Event<A, E>) => Effect.Effect<void, never, R>) | undefined
}
