/** A job: submit it once, poll until it ends, and fetch its result, all under one deadline. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type * as Types from "effect/Types"
import type { Stage } from "./internal/checkpointing.js"
import type { Classifying } from "./internal/effectProbe.js"
import type { PollError } from "./internal/errors.js"
import { type AnyJob, checkResume, type Job, type Step } from "./internal/operation/jobSteps.js"
import { staged } from "./internal/operation/stages.js"
import { checkVersions, type Given } from "./internal/poll/options.js"
import * as Poller from "./Poller.js"

export type { Job, Stage, Step }

/** A poll's error, with what is known of the job, so that the caller can cancel or resume it. */
export type OperationError<E, A, H> = PollError<E, A> & {
  readonly stage: Stage
  /** The job's handle, if its stage is `accepted`. */
  readonly handle: H | undefined
}

/** An element of `stream`: each status as it is read, and last the result. */
export type Progress<A, B> =
  { readonly _tag: "Status"; readonly status: A } | { readonly _tag: "Result"; readonly result: B }

interface Results<A, B, E, R> {
  readonly run: Effect.Effect<B, E, R>
  readonly stream: Stream.Stream<Progress<A, B>, E, R>
}

/** A function that runs a job. The errors and the needs of its steps and options add up. */
type Runs<Name extends "run" | "stream"> = {
  <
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
    options?: Poller.Options<A, E1 | E2 | E3, R5, R6, R7, R8> & Classifying<Types.NoInfer<E1 | E2 | E3>>
  ): Results<A, Types.NoInfer<B>, OperationError<E1 | E2 | E3, A, H>, R1 | R2 | R3 | R4 | R5 | R6 | R7 | R8>[Name]
  /** The compiler finds no one type for a step whose `Fatal` holds one error and which also fails with another. */
  <H, A, Done extends A = A, B = Done, R1 = never, R2 = never, R3 = never, R4 = never, Json = H, R5 = never>(
    job: Job<H, A, B, unknown, unknown, unknown, R1, R2, R3, R4, Json, Done>,
    options?: Poller.Options<A, unknown, R5, R5, R5, R5> & Classifying<unknown>
  ): Results<A, Types.NoInfer<B>, OperationError<unknown, A, H>, R1 | R2 | R3 | R4 | R5>[Name]
}

/** Gives an implementation the type `Runs`, and checks its arguments. Only there are the steps' types forgotten. */
function running<Name extends "run" | "stream">(
  drive: (
    job: AnyJob<unknown>,
    options: Given<unknown, unknown, unknown>
  ) => Results<unknown, unknown, unknown, unknown>[Name]
): Runs<Name>
function running(drive: (job: AnyJob<unknown>, options: Given<unknown, unknown, unknown>) => unknown): unknown {
  return (job: AnyJob<unknown>, options: Given<unknown, unknown, unknown> = {}) => {
    checkVersions({ ...job, ...options })
    checkResume(job, options)
    return drive(job, options)
  }
}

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
export const run: Runs<"run"> = running<"run">((job, given) =>
  Effect.suspend(() => {
    const { probe, isDone, options, explain } = staged(job, given)
    return Effect.mapError(Poller.until(probe, isDone, options), explain)
  })
)

/** As `run`, but gives each status as it is read, and then the result. */
export const stream: Runs<"stream"> = running<"stream">((job, given) =>
  Stream.suspend(() => {
    const { probe, isDone, options, result, explain } = staged(job, given)
    return Poller.stream(probe, isDone, options).pipe(
      Stream.mapError(explain),
      Stream.map((status): Progress<unknown, unknown> => ({ _tag: "Status", status })),
      Stream.concat(Stream.sync((): Progress<unknown, unknown> => ({ _tag: "Result", result: result() })))
    )
  })
)
