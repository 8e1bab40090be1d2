/** The same loop for code that does not use Effect: plain functions, plain options and an `AbortSignal`. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type * as Types from "effect/Types"
import { call, run } from "./internal/promise/crossings.js"
import * as Operation from "./Operation.js"
import type { PollError } from "./PollError.js"
import * as Poller from "./Poller.js"
import { type Attempt, type Options, type Read, type Time, toOptions, toProbe } from "./promise/plainOptions.js"

export { Exhausted, Fatal, type PollError, Rejected, Retryable, TimedOut } from "./PollError.js"
export { type Answer, type HttpRequest, httpJob } from "./promise/plainHttp.js"
export type { Attempt, Options, Read, Time }

/** How to poll until a condition holds. */
export interface UntilOptions<A = unknown> extends Options<A> {
  /** A reading that says the work failed. It is judged first, and rejects with `Rejected`. */
  readonly failWhen?: ((value: A) => boolean) | undefined
  /** The condition must hold on every attempt for this long. */
  readonly hold?: Time | undefined
}

/**
 * Polls until `isDone` holds for a reading, or without one until a reading is truthy, and resolves with that reading.
 * Rejects with `TimedOut`, `Rejected`, `Exhausted` or `Fatal`, or with the signal's reason.
 *
 * @example
 * await until(async ({ signal }) => (await fetch("http://localhost:3000/health", { signal })).ok, { interval: 250 })
 */
export function until<A, B extends A>(
  read: Read<A>,
  isDone: (value: A) => value is B,
  options?: UntilOptions<NoInfer<A>>
): Promise<B>
export function until<A>(read: Read<A>, isDone: (value: A) => boolean, options?: UntilOptions<NoInfer<A>>): Promise<A>
export function until<A>(
  read: Read<A>,
  options?: UntilOptions<NoInfer<A>>
): Promise<Exclude<A, false | 0 | 0n | "" | null | undefined>>
export function until<A>(
  read: Read<A>,
  second?: ((value: A) => boolean) | UntilOptions<A>,
  third?: UntilOptions<A>
): Promise<A> {
  const [isDone, options = {}] = typeof second === "function" ? [second, third] : [Boolean, second ?? third]
  const { failWhen, hold, signal } = options
  return run(
    () => Poller.until(toProbe(read, options), isDone, { ...toOptions(options, identity<A>), failWhen, hold }),
    signal
  )
}

/**
 * Every reading until the deadline, which is the normal end. It polls only while the loop waits for the next reading,
 * so a slow loop slows the polling, and leaving it stops the polling.
 *
 * @example
 * for await (const { heapUsed } of watch(() => process.memoryUsage(), { timeout: Infinity })) console.log(heapUsed)
 */
export async function* watch<A>(read: Read<A>, options: Options<NoInfer<A>> = {}): AsyncGenerator<A, void, undefined> {
  const seen = Poller.watch(toProbe(read, options), toOptions(options, identity<A>))
  const scope = Effect.runSync(Scope.make())
  try {
    const pull = await run(() => Scope.extend(Stream.toPull(seen), scope), options.signal)
    const next = Effect.catchAll(pull, Option.match({ onNone: () => Effect.succeed(undefined), onSome: Effect.fail }))
    while (true) {
      const events = await run(() => next, options.signal)
      if (events === undefined) return
      for (const event of events) if (event._tag === "Reading") yield event.value
    }
  } finally {
    await run(() => Scope.close(scope, Exit.void))
  }
}

/** A job whose submit gives a handle `H`, whose status is `A`, and whose result is `B`. */
export interface Job<H, A, B = A, Done extends A = A> {
  /** Starts the job. `key` is random, and stays the same if the submit is repeated. */
  readonly submit: (attempt: Attempt & { readonly key: string }) => H | PromiseLike<H>
  /** Repeating the submit cannot start a second job. Without this, a submit that throws is `Fatal`. */
  readonly idempotent?: boolean | undefined
  readonly probe: (handle: H, attempt: Attempt) => A | PromiseLike<A>
  /** A type guard narrows the status that `result` gets. */
  readonly until: ((status: A) => status is Done) | ((status: A) => boolean)
  /** A status that says the job failed. It is judged first. */
  readonly failWhen?: ((status: A) => boolean) | undefined
  /** Fetches the result, with retries. Without it, the result is the last status. */
  readonly result?: ((status: NoInfer<Done>, handle: H, attempt: Attempt) => B | PromiseLike<B>) | undefined
  /** Stops the remote job after a timeout or an abort. It gets 5 seconds, and its failure is only logged. */
  readonly cancel?: ((handle: H, attempt: Pick<Attempt, "signal">) => unknown) | undefined
}

/**
 * Submits a job once, polls until it ends and resolves with its result, all under one deadline.
 *
 * @example
 * const report = await job({
 *   submit: async () => "job-7",
 *   probe: async (id) => ({ id, state: "done" }),
 *   until: (status) => status.state === "done",
 *   result: async (status) => `the report of ${status.id}`
 * })
 */
export const job = <H, A, Done extends A = A, B = Done>(
  steps: Job<H, A, B, Done>,
  options: Options<NoInfer<A>> = {}
): Promise<Types.NoInfer<B>> =>
  run(() => {
    const { submit, idempotent, probe, failWhen, result, cancel } = steps
    if (![submit, probe, steps.until].every((step) => typeof step === "function")) {
      throw new TypeError("a job needs the functions submit, probe and until")
    }
    return Operation.run<H, A, Done, B, unknown, unknown, unknown>(
      {
        submit: (key) => toProbe((attempt) => submit({ ...attempt, key }), options),
        idempotent,
        probe: (handle) => toProbe((attempt) => probe(handle, attempt), options),
        until: steps.until,
        failWhen,
        result: result && ((status, handle) => toProbe((attempt) => result(status, handle, attempt), options)),
        cancel: cancel && ((handle) => call((signal) => cancel(handle, { signal })))
      },
      toOptions(options, identity<A>)
    )
  }, options.signal)

/** What a failed poll saw, as plain values. */
export interface Details<A = unknown> {
  readonly attempts: number
  readonly retries: number
  /** In milliseconds. */
  readonly elapsed: number
  /** The last value that the probe gave, if any. */
  readonly lastReading: A | undefined
  /** The last error that could be retried, as the probe threw it, if any. */
  readonly lastFailure: unknown
}

/**
 * The facts of a `TimedOut`, `Rejected`, `Exhausted` or `Fatal`, without the `Option` and `Duration` that they come in.
 *
 * @example
 * await until(() => false, { timeout: 100 }).catch((error) => console.log(details(error).elapsed))
 */
export const details = <E, A>(error: PollError<E, A>): Details<A> => {
  const failure = Option.getOrUndefined(error.lastFailure)
  return {
    attempts: error.attempts,
    retries: error.retries,
    elapsed: Duration.toMillis(error.elapsed),
    lastReading: Option.getOrUndefined(error.lastReading),
    lastFailure: failure?.cause ?? failure
  }
}
