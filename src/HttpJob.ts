/** `Operation` for HTTP: submits a job, follows whichever convention the server uses, and fetches the result. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import { defaults } from "./internal/defaults.js"
import type { Answer } from "./internal/http/Answer.js"
import { Download } from "./internal/http/body/download.js"
import { sessionFor } from "./internal/http/client/address.js"
import type { Secret } from "./internal/http/client/requestParts.js"
import type { HttpError } from "./internal/http/HttpError.js"
import { Follower } from "./internal/http/job/follow.js"
import { Handle, type JobOptions, type Status } from "./internal/http/job/jobHandle.js"
import { probeOf } from "./internal/probing.js"
import * as Operation from "./Operation.js"
import { Fatal, type PollError } from "./PollError.js"
import type * as Poller from "./Poller.js"

export type { JobOptions as Options, Status }

/** `Operation` says of a fatal poll that the job itself was accepted, which is not known if it met a login page. */
const withoutAssurance = (error: PollError<HttpError, Status>): PollError<HttpError, Status> =>
  error._tag === "Fatal" && error.cause?.detail === "html-page"
    ? new Fatal({ ...error, cause: error.cause, message: error.cause.message })
    : error

/**
 * Runs a job to its result. With no options it submits with POST and follows a status monitor, a 202's `Location` or a
 * resource's `provisioningState`. A job whose status or result says that it failed is `Rejected`.
 *
 * @example
 * const csv = HttpJob.run("http://localhost:3000/exports", { body: '{"format":"csv"}' }, { timeout: "1 hour" }).pipe(
 *   Effect.map((answer) => answer.text)
 * )
 */
export const run = <R = never, R1 = never, R2 = never, R3 = never, R4 = never>(
  url: Secret | URL,
  job: JobOptions<R> = {},
  options: Poller.Options<Status, HttpError, R1, R2, R3, R4> = {}
): Effect.Effect<Answer, PollError<HttpError, Status>, HttpClient | R | R1 | R2 | R3 | R4> =>
  Effect.suspend(() => {
    const method = job.method?.toUpperCase() ?? "POST"
    const opened = sessionFor(() => [url, { ...job, method }])
    const download = job.saveTo && new Download(job.saveTo, Math.max(defaults.maxBody, job.maxBody ?? 0))
    const follower = new Follower(job, download)
    return Operation.run(
      {
        submit: (key, repeat) =>
          probeOf((attempt) => Effect.flatMap(opened, (session) => follower.submit(session, attempt, key, repeat))),
        idempotent: Boolean(job.idempotencyKey) || method === "PUT" || method === "DELETE",
        settled: () => follower.settled,
        probe: (handle: Handle) =>
          probeOf((attempt) => Effect.flatMap(opened, (session) => follower.follow(session, attempt, handle))),
        until: (status) => status.state === "done",
        failWhen: (status) => status.state === "failed",
        handle: Handle
      },
      options
    ).pipe(
      Effect.mapBoth({ onSuccess: (last) => last.answer, onFailure: withoutAssurance }),
      Effect.ensuring(download?.reset ?? Effect.void)
    )
  })
