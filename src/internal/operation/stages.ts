/** A job as one poll: a probe that submits, then polls, then fetches, with a store and a listener to go with it. */
import * as Exit from "effect/Exit"
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import { type Verdict, verdictOf } from "../condition.js"
import { bothOf, toProbe } from "../effectProbe.js"
import { Exhausted, Fatal, type PollError, Rejected, TimedOut } from "../errors.js"
import type { Event } from "../events.js"
import { unsure } from "../faults.js"
import { type Given, stallOf, type UntilOptions } from "../poll/options.js"
import type { Probe, Reading } from "../probing.js"
import { describe } from "../text.js"
import { toMillis } from "../time.js"
import type { AnyJob } from "./jobSteps.js"
import { type SubmitRecord, submissionOf } from "./submission.js"

type Ending = PollError<unknown, unknown>

/** What one run of a job hands to `Poller`. */
export interface Staged<R> {
  readonly probe: Probe<unknown, unknown, R>
  readonly isDone: () => boolean
  readonly options: UntilOptions<unknown, unknown, R, R, R, R>
  /** The job's result, once it is done. */
  readonly result: () => unknown
  /** The poll's error, with what is known of the job. */
  readonly explain: (error: Ending) => Ending
}

const withMessage = (error: Ending, message: string): Ending => {
  if (error._tag === "Rejected") return new Rejected({ ...error, message })
  if (error._tag === "Fatal") return new Fatal({ ...error, message, cause: error.cause })
  const fields = { message, cause: error.cause }
  return error._tag === "TimedOut" ? new TimedOut({ ...error, ...fields }) : new Exhausted({ ...error, ...fields })
}

const explain = (error: Ending, { stage, handle }: SubmitRecord): Ending => {
  // Or a 404 to a poll would read as a refusal of the submit, and invite another.
  const wasAccepted = stage === "accepted" && error._tag === "Fatal"
  const isUnsure = stage === "sent" && error._tag !== "Fatal"
  const note = wasAccepted ? "; the job itself was accepted" : isUnsure ? `; ${unsure}` : ""
  const explained = Object.assign(withMessage(error, error.message + note), wasAccepted && { safeToRepeat: false })
  // A handle may hold a signed URL, so logs do not show it.
  return Object.defineProperty(Object.assign(explained, { stage }), "handle", { value: handle })
}

export const staged = <R>(steps: AnyJob<R>, options: Given<unknown, unknown, R>): Staged<R> => {
  const job = { ...steps, ...bothOf(steps, options) }
  const stall = stallOf(options.stall)
  const delay = toMillis("delay", options.delay ?? 0)
  const submission = submissionOf(job, options.store)
  const judge = verdictOf(job.until, job.failWhen)
  let polling: Probe<unknown, unknown, R> | undefined
  let fetching: Probe<unknown, unknown, R> | undefined
  /** The verdict on the last reading, and that reading's value. */
  let last: { readonly verdict: Verdict; readonly value: unknown } = { verdict: "continue", value: undefined }

  /** A status that is done leads on to the result at once, if there is one to fetch. */
  const onStatus = (reading: Reading<unknown>, verdict = judge(reading.value)): Reading<unknown> => {
    const step = verdict === "done" ? job.result?.(reading.value, submission.record().handle) : undefined
    fetching = step && toProbe(step, job)
    last = { verdict: fetching ? "continue" : verdict, value: reading.value }
    return fetching ? { ...reading, cursor: undefined, backlog: true } : reading
  }

  /** Goes on from a handle. Gives the status that came with it, if that is the job's last. */
  const onHandle = (handle: unknown): Reading<unknown> | undefined => {
    const first = job.settled?.(handle)
    const verdict = first && judge(first.value)
    if (first && verdict !== "continue") return onStatus(first, verdict)
    polling = toProbe(job.probe(handle), job)
    return undefined
  }

  const run: Staged<R>["probe"]["run"] = (attempt) => {
    if (fetching) {
      return Effect.map(fetching.run(attempt), ({ value }) => {
        last = { verdict: "done", value }
        return { value, interim: 0 }
      })
    }
    if (polling) return Effect.map(polling.run(attempt), (reading) => onStatus(reading))
    const { stage, handle } = submission.record()
    if (stage === "accepted") {
      const final = onHandle(handle)
      return final && last.verdict !== "continue" ? Effect.succeed(final) : run(attempt)
    }
    return Effect.map(submission.send(attempt), ({ value, retryAfter }) => ({
      ...(onHandle(value) ?? { value, interim: delay }),
      retryAfter
    }))
  }

  const cancel = (stop: NonNullable<AnyJob<R>["cancel"]>): Effect.Effect<void, never, R> =>
    Effect.flatMap(submission.settle, () => {
      const { stage, handle } = submission.record()
      if (stage !== "accepted" || fetching || last.verdict !== "continue") return Effect.void
      const stopped = Effect.suspend(() => Effect.zipRight(stop(handle), submission.store?.clear ?? Effect.void))
      const warned = Effect.onExit(stopped, (exit) => {
        if (Exit.isSuccess(exit)) return Effect.void
        const why = Cause.isInterruptedOnly(exit.cause) ? "it took too long" : describe(Cause.squash(exit.cause))
        return Effect.logWarning(`the job could not be canceled: ${why}`)
      })
      return Effect.asVoid(Effect.exit(warned))
    })

  /** As part of the last event, `cancel` shares the poll's closing time. */
  const onEvent = (event: Event): Effect.Effect<void, never, R> => {
    const heard = Effect.suspend(() => options.onEvent?.(event) ?? Effect.void)
    const isCut = event._tag === "End" && (event.outcome === "timeout" || event.outcome === "interrupted")
    if (!(isCut && job.cancel)) return heard
    return Effect.flatMap(Effect.all([Effect.exit(heard), cancel(job.cancel)], { concurrency: 2 }), ([exit]) => exit)
  }

  return {
    probe: { run },
    isDone: () => last.verdict === "done",
    options: {
      ...options,
      delay: 0,
      hold: undefined,
      isFatal: undefined,
      classify: undefined,
      // A status that is done is no stall, though the poll goes on to fetch the result.
      stall: stall && { ...stall, by: (status) => (fetching ? Symbol() : stall.by(status)) },
      failWhen: () => last.verdict === "rejected",
      store: submission.store,
      onEvent: job.cancel ? onEvent : options.onEvent
    },
    result: () => last.value,
    explain: (error) => explain(error, submission.record())
  }
}
