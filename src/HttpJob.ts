/** `Operation` for HTTP: submits a job, follows whichever convention the server uses, and fetches the result. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import type { Answer } from "./internal/http/Answer.js"
import type { Secret } from "./internal/http/client/requestParts.js"
import { makeTarget } from "./internal/http/client/target.js"
import type { HttpError } from "./internal/http/HttpError.js"
import { Follower } from "./internal/http/job/follow.js"
import { Handle, type JobOptions, type Status } from "./internal/http/job/jobHandle.js"
import * as Operation from "./Operation.js"
import type { PollError } from "./PollError.js"
import type * as Poller from "./Poller.js"

export type { JobOptions as Options, Status }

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
  Effect.gen(function* () {
    const target = yield* makeTarget(url, { ...job, method: job.method ?? "POST" })
    const follower = new Follower(target, job)
    const { method } = target.first
    const last = yield* Operation.run(
      {
        submit: (key, repeat) => follower.submit(key, repeat),
        idempotent: Boolean(job.idempotencyKey) || method === "PUT" || method === "DELETE",
        settled: () => follower.settled,
        probe: (handle) => follower.follow(handle),
        until: (status) => status.state === "done",
        failWhen: (status) => status.state === "failed",
        handle: Handle
      },
      options
    )
    return last.answer
  })
