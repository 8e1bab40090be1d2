/** How an attempt fails (`Retryable`, `Fatal`) and how a poll fails (`TimedOut`, `Rejected`, `Exhausted`, `Fatal`). */
import type * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"

/** How much a poll has done. */
export interface Stats {
  /** Attempts started. */
  readonly attempts: number
  /** Attempts that failed with `Retryable`. */
  readonly retries: number
  readonly elapsed: Duration.Duration
}

/** What every failed poll says about itself. */
export interface Report<A, E> extends Stats {
  /** One readable sentence. */
  readonly message: string
  readonly lastReading: Option.Option<A>
  /** An attempt that ran out of time has a `TimeoutException` as its cause. */
  readonly lastFailure: Option.Option<Retryable<E | Cause.TimeoutException>>
}

/** What a probe says about an attempt that failed. */
export interface Fault<E> {
  readonly message: string
  /** The probe's own error. */
  readonly cause?: E | undefined
  /** The other side cannot have acted on the request, so even a job's submit may be sent again. */
  readonly safeToRepeat?: boolean | undefined
}

/** This attempt failed, and another may succeed. The poll backs off and asks again. */
export class Retryable<E = never> extends Data.TaggedError("Retryable")<
  Fault<E> & {
    /** The next attempt starts no sooner than this. */
    readonly retryAfter?: Duration.DurationInput | undefined
    /** The refusal is meant for every client, so `Gate.limits` holds the other polls back too. */
    readonly throttled?: boolean | undefined
  }
> {}

/** Trying again cannot mend this. A probe gives the `Fault`; the poll fills in the rest. */
export class Fatal<E = never, A = never> extends Data.TaggedError("Fatal")<Fault<E> & Report<A, E>> {
  constructor(fields: Fault<E> & Partial<Report<A, E>>) {
    super({
      attempts: 0,
      retries: 0,
      elapsed: Duration.zero,
      lastReading: Option.none(),
      lastFailure: Option.none(),
      ...fields
    })
  }
}

/** The deadline passed, or the server asked for a wait that ends after it. */
export class TimedOut<E = never, A = never> extends Data.TaggedError("TimedOut")<Report<A, E>> {}

/** A reading met `failWhen`: the answer is that the work failed. */
export class Rejected<E = never, A = never> extends Data.TaggedError("Rejected")<Report<A, E>> {}

/** `maxAttempts` or `maxRetries` ran out, or a schedule ended. */
export class Exhausted<E = never, A = never> extends Data.TaggedError("Exhausted")<
  Report<A, E> & { readonly limit: "maxAttempts" | "maxRetries" | "pace" | "backoff" }
> {}

/** Every way in which a poll fails. `E` is the probe's own error, and `A` what it reads. */
export type PollError<E = never, A = never> = TimedOut<E, A> | Rejected<E, A> | Exhausted<E, A> | Fatal<E, A>
