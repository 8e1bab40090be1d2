/** A job of plain functions. */
import { constVoid, identity } from "effect/Function"
import * as Effect from "#effect/Effect"
import * as Schema from "#effect/Schema"
import { bothOf, readEffect } from "../internal/effectProbe.js"
import { closingTime } from "../internal/fibers.js"
import { checkResume } from "../internal/operation/jobSteps.js"
import type { Reading } from "../internal/probing.js"
import { call, run } from "../internal/promise/crossings.js"
import { type Answering, type Attempt, type Classifying, Probe, toProbe } from "../internal/promise/plainProbe.js"
import * as Operation from "../Operation.js"
import { type Options, toOptions } from "./plainOptions.js"

/** A job whose submit gives a handle `H`, whose status is `A`, and whose result is `B`. */
export interface Job<H, A, B = A, Done extends A = A> extends Classifying {
  /** Starts the job. `key` is random, and stays the same if the submit is repeated. */
  readonly submit: (attempt: Attempt & { readonly key: string }) => Answering<H>
  /** Repeating the submit cannot start a second job. Without this, a submit that throws is `Fatal`. */
  readonly idempotent?: boolean | undefined
  readonly probe: (handle: H, attempt: Attempt) => Answering<A>
  /** A type guard narrows the status that `result` gets. */
  readonly until: ((status: A) => status is Done) | ((status: A) => boolean)
  /** A status that says the job failed. It is judged first. */
  readonly failWhen?: ((status: A) => boolean) | undefined
  /** Fetches the result, with retries. Without it, the result is the last status. */
  readonly result?: ((status: NoInfer<Done>, handle: H, attempt: Attempt) => Answering<B>) | undefined
  /**
   * Stops the remote job after a timeout or an abort, also if a submit that was under way then succeeds, however late.
   * It gets 5 seconds, and what it throws is ignored.
   */
  readonly cancel?: ((handle: H, attempt: Pick<Attempt, "signal">) => unknown) | undefined
  /** The handle of a job that was submitted before, as from an earlier run's error. Nothing is submitted. */
  readonly resume?: NoInfer<H> | undefined
}

/** `B`, but never inferred from what the caller expects. The built-in `NoInfer` would stay in the type. */
type Settled<B> = [B][B extends unknown ? 0 : never]

/** A Promise cannot be stopped, so a submit that the poll has given up on may still start a job. */
class Submits<H> {
  private readonly sent: Array<Promise<H | Probe<H>>> = []
  private underWay: AbortController | undefined
  private isKnown = false

  send(submit: (signal: AbortSignal) => Answering<H>, attempt: AbortSignal): Promise<H | Probe<H>> {
    const controller = new AbortController()
    attempt.addEventListener("abort", () => controller.abort())
    this.underWay = controller
    const sent = new Promise<H | Probe<H>>((resolve) => resolve(submit(controller.signal))).finally(() => {
      if (this.underWay === controller) this.underWay = undefined
    })
    this.sent.push(sent)
    return sent
  }

  /** The poll waits a while for a submit under way, in order to cancel it. The submit hears of the end at once. */
  abort(): void {
    this.underWay?.abort()
  }

  /** The poll has got a handle, so the job is its to cancel or to report. */
  handOver(): void {
    this.isKnown = true
  }

  /** Cancels a job that the poll never heard of, whenever its submit succeeds. What `classify` refuses is no handle. */
  async cancelOrphan(cancel: (handle: H) => Effect.Effect<unknown, unknown>, options: Classifying): Promise<void> {
    if (this.isKnown) return
    const read = (value: H | Probe<H>): Promise<Reading<H | Probe<H>>> =>
      run(() => readEffect(Effect.succeed(value), options))
    const { value } = await Promise.any(this.sent.map((sent) => sent.then(read)))
    if (!(value instanceof Probe)) await run(() => Effect.timeout(cancel(value), closingTime))
  }
}

/**
 * Submits a job once, polls until it ends and resolves with its result, all under one deadline. With a `store`, the
 * handle must survive JSON.
 *
 * @example
 * const report = await job({
 *   submit: async () => "job-7",
 *   probe: async (id) => ({ id, state: "done" }),
 *   until: (status) => status.state === "done",
 *   result: async (status) => `the report of ${status.id}`
 * })
 */
export function job<H, A, Done extends A = A, B = Done>(
  steps: Job<H, A, B, Done>,
  options?: Options<NoInfer<A>>
): Promise<Settled<B>>
export async function job(steps: Job<unknown, unknown>, polling: Options = {}): Promise<unknown> {
  const options = { ...polling, ...bothOf(steps, polling) }
  const { submit, idempotent, probe, until, failWhen, result, cancel, resume } = steps
  if (![submit, probe, until].every((step) => typeof step === "function")) {
    throw new TypeError("a job needs the functions submit, probe and until")
  }
  checkResume(steps, options)
  const submits = new Submits<unknown>()
  const stop =
    cancel &&
    ((handle: unknown): Effect.Effect<unknown, unknown> => {
      submits.handOver()
      return call((signal) => cancel(handle, { signal }))
    })
  const operation = (): Effect.Effect<unknown, unknown> => {
    const given = toOptions(options, identity<unknown>)
    return Operation.run(
      {
        submit: (key) =>
          toProbe(({ number, signal }) => submits.send((signal) => submit({ number, signal, key }), signal), options),
        idempotent,
        probe: (handle) => {
          submits.handOver()
          return toProbe((attempt) => probe(handle, attempt), options)
        },
        until,
        failWhen,
        result: result && ((status, handle) => toProbe((attempt) => result(status, handle, attempt), options)),
        cancel: stop,
        handle: Schema.Unknown,
        resume
      },
      {
        ...given,
        onEvent: (event) =>
          event._tag === "End" ? Effect.sync(() => submits.abort()) : (given.onEvent?.(event) ?? Effect.void)
      }
    )
  }
  try {
    return await run(operation, options.signal)
  } finally {
    if (stop) submits.cancelOrphan(stop, options).catch(constVoid)
  }
}
