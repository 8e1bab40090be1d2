/** A job: submit it once, poll until it ends, and fetch its result, all under one deadline. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Encoding from "effect/Encoding"
import type * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import type * as Schema from "effect/Schema"
import type * as Types from "effect/Types"
import type { Checkpoint, Store } from "./Checkpoint.js"
import { unsure } from "./internal/faults.js"
import { outcomeOf } from "./internal/poll/outcome.js"
import type { Loop } from "./internal/poll/turn.js"
import { describe } from "./internal/text.js"
import { toMillis } from "./internal/time.js"
import { Exhausted, Fatal, type PollError, Rejected, type Retryable, TimedOut } from "./PollError.js"
import * as Poller from "./Poller.js"
import * as Probe from "./Probe.js"

/** A probe, or any Effect, which is read as by `Probe.fromEffect`. */
export type Step<A, E, R> = Probe.Probe<A, E, R> | Effect.Effect<A, E | Retryable<E> | Fatal<E>, R>

/** A job whose submit gives a handle `H`, whose status is `A`, and whose result is `B`. */
export interface Job<H, A, B, E1, E2, E3, R1, R2, R3, R4, Json, Done extends A = A> {
  /**
   * Starts the job. It is sent again only after a failure marked `safeToRepeat`, or if `idempotent` is set.
   * As a function it gets a random key that stays the same across retries and restarts, and whether it may have gone before.
   */
  readonly submit: Step<H, E1, R1> | ((key: string, repeat: boolean) => Step<H, E1, R1>)
  /** Repeating the submit cannot start a second job. */
  readonly idempotent?: boolean | undefined
  /** The status, if the submit's answer already holds one. If that is done or failed, nothing is polled. */
  readonly settled?: ((handle: H) => Probe.Reading<NoInfer<A>> | undefined) | undefined
  readonly probe: (handle: H) => Step<A, E2, R2>
  /** A type guard narrows the status that `result` gets. */
  readonly until: ((status: A) => status is Done) | ((status: A) => boolean)
  /** A status that says the job failed. It is judged first. */
  readonly failWhen?: ((status: A) => boolean) | undefined
  /** Fetches the result, with retries. Without it, the result is the last status. */
  readonly result?: ((status: NoInfer<Done>, handle: H) => Step<B, E3, R3>) | undefined
  /** Stops the remote job after a timeout or an interrupt. It gets 5 seconds, and its failure is only logged. */
  readonly cancel?: ((handle: H) => Effect.Effect<unknown, unknown, R4>) | undefined
  /** Turns the handle into JSON and back. A `store` needs it. */
  readonly handle?: Schema.Schema<H, Json> | undefined
}

type Saved = NonNullable<Checkpoint["operation"]>

/** A version 4 UUID, which some APIs insist on. A page that is not on https has no `crypto.randomUUID`. */
const newKey = (): string => {
  const digits = Encoding.encodeHex(crypto.getRandomValues(new Uint8Array(15)))
  return digits.replace(/(.{8})(.{4})(.{3})(.{3})/, "$1-$2-4$3-a$4-")
}

const isTimeout = <E>(cause: E | Cause.TimeoutException): cause is Cause.TimeoutException =>
  Cause.isTimeoutException(cause)

const unreadable = (): Fatal => new Fatal({ message: "the checkpoint's handle does not fit this operation" })

const toProbe = <A, E, R>(step: Step<A, E, R>): Probe.Probe<A, E, R> =>
  Effect.isEffect(step) ? Probe.fromEffect<A, E, E, E, R>(step) : step

/**
 * Runs a job. It is never submitted twice unless that is safe, also across a crash when there is a `store`.
 * The submit goes at once: `delay` is the wait before the first poll.
 *
 * @example
 * const report = Operation.run({
 *   submit: Effect.succeed("job-7"),
 *   probe: (id) => Effect.succeed({ id, state: "done" }),
 *   until: (job) => job.state === "done",
 *   result: (job) => Effect.succeed(`the report of ${job.id}`)
 * })
 */
export function run<
  H,
  A,
  Done extends A = A,
  B = Done,
  E1 = never,
  E2 = never,
  E3 = never,
  R1 = never,
  R2 = never,
  R3 = never,
  R4 = never,
  Json = H,
  R5 = never,
  R6 = never,
  R7 = never,
  R8 = never
>(
  job: Job<H, A, B, E1, E2, E3, R1, R2, R3, R4, Json, Done>,
  options?: Poller.Options<A, E1 | E2 | E3, R5, R6, R7, R8>
): Effect.Effect<Types.NoInfer<B>, PollError<E1 | E2 | E3, A>, R1 | R2 | R3 | R4 | R5 | R6 | R7 | R8>
export function run<H, A, B, E, R, Json>(
  job: Job<H, A, B, E, E, E, R, R, R, R, Json>,
  options: Poller.Options<A, E, R, R, R, R> = {}
): Effect.Effect<A | B, PollError<E, A>, R> {
  return Effect.suspend(() => {
    const { store } = options
    const schema = job.handle
    if (store && !schema) return Effect.dieMessage("an operation with a store needs `handle`, the Schema of its handle")
    const delay = toMillis("delay", options.delay ?? 0)
    let saved: Saved = { key: newKey(), stage: "unsent" }
    /** The handle of a job that the other side is working on, as far as is known. */
    let running = Option.none<H>()

    const withJob = (store: Store, schema: Schema.Schema<H, Json>): Store => ({
      ...store,
      load: Effect.tap(store.load, (checkpoint) => {
        saved = Option.getOrUndefined(checkpoint)?.operation ?? saved
        if (saved.stage !== "accepted") return Effect.void
        running = ParseResult.decodeUnknownOption(schema)(saved.handle)
        return Effect.mapError(running, unreadable)
      }),
      save: (checkpoint) => store.save({ ...checkpoint, operation: saved })
    })

    /** The submit, saved as "sent" before it leaves, and as "unsent" again if it cannot have been taken. */
    const submit = (loop: Loop<A, E, R>): Probe.Probe<H, E, R> => ({
      run: (attempt) => {
        const { stage, key } = saved
        if (stage === "sent" && !job.idempotent) {
          const message = `${unsure} by an earlier run; check, then remove the saved state`
          return Effect.fail(new Fatal<E>({ message }))
        }
        const mark = Effect.suspend(() => {
          saved = { key, stage: "sent" }
          return Effect.mapError(loop.save(false), ({ message }) => new Fatal({ message, safeToRepeat: true }))
        })
        const request: Probe.Attempt["request"] = (effect, origin) =>
          attempt.request(Effect.zipRight(mark, effect), origin)
        const repeat = stage === "sent" || attempt.number > 1
        const step = typeof job.submit === "function" ? job.submit(key, repeat) : job.submit
        return Effect.mapError(toProbe(step).run({ ...attempt, request }), (error) => {
          if (error.safeToRepeat) saved = { key, stage }
          if (error._tag === "Fatal" || saved.stage === "unsent" || job.idempotent) return error
          const cause = isTimeout(error.cause) ? undefined : error.cause
          return new Fatal<E>({ message: `${error.message}, so ${unsure}`, cause })
        })
      }
    })

    /** Saves the handle, and plans the next attempt. An interrupt must not lose it. */
    const accept = (loop: Loop<A, E, R>, handle: H, pause: number): Effect.Effect<void, PollError<E, A>> => {
      saved = { ...saved, stage: "accepted", handle: store && schema && ParseResult.encodeSync(schema)(handle) }
      return Effect.uninterruptible(loop.plan(pause))
    }

    const body = (loop: Loop<A, E, R>): Effect.Effect<A | B, PollError<E, A>, R> =>
      Effect.gen(function* () {
        const handle = Option.isSome(running) ? running.value : (yield* loop.read(submit(loop))).value
        const first = job.settled?.(handle)
        const failed = first !== undefined && job.failWhen?.(first.value) === true
        let status: A
        if (first !== undefined && (failed || job.until(first.value))) {
          status = (yield* loop.note(first)).value
          if (failed) return yield* Effect.fail(new Rejected(loop.report("Rejected")))
        } else {
          running = Option.some(handle)
          if (saved.stage !== "accepted") yield* accept(loop, handle, delay)
          status = yield* Poller.settle(loop, toProbe(job.probe(handle)), job.until, job)
        }
        running = Option.none()
        if (job.result === undefined) return status
        yield* accept(loop, handle, 0)
        return (yield* loop.read(toProbe(job.result(status, handle)))).value
      })

    const cancel = (exit: Exit.Exit<unknown, PollError<E, A>>): Effect.Effect<void, never, R> => {
      const outcome = outcomeOf(exit)
      if (!job.cancel || Option.isNone(running) || (outcome !== "timeout" && outcome !== "interrupted")) {
        return Effect.void
      }
      return Effect.flatMap(Effect.succeed(running.value), job.cancel).pipe(
        Effect.interruptible,
        Effect.timeout("5 seconds"),
        Effect.zipRight(store?.clear ?? Effect.void),
        Effect.catchAllCause((cause) =>
          Effect.logWarning(`the job could not be canceled: ${describe(Cause.squash(cause))}`)
        )
      )
    }

    const warn = (error: PollError<E, A>): PollError<E, A> => {
      // Or a 404 to a poll would read as a refusal of the submit, and invite another.
      if (saved.stage === "accepted" && error._tag === "Fatal") {
        const message = `${error.message}; the job itself was accepted`
        return new Fatal({ ...error, cause: error.cause, message, safeToRepeat: false })
      }
      if (saved.stage !== "sent") return error
      const message = `${error.message}; ${unsure}`
      if (error._tag === "TimedOut") return new TimedOut({ ...error, message })
      return error._tag === "Exhausted" ? new Exhausted({ ...error, message }) : error
    }

    const settings = { ...options, delay: 0, store: store && schema && withJob(store, schema) }
    return Poller.bounded<A, E, R, A | B, R>(settings, body).pipe(
      Effect.mapBoth({ onSuccess: (done) => done.value, onFailure: warn }),
      Effect.onExit((exit) => cancel(exit))
    )
  })
}
