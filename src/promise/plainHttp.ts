import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as HttpJob from "../HttpJob.js"
import { holds } from "../internal/condition.js"
import type * as Http from "../internal/http/Answer.js"
import { run } from "../internal/promise/crossings.js"
import { type Options, toOptions } from "./plainOptions.js"

/** A server's whole answer. */
export interface Answer {
  readonly status: number
  /** Values by lower-case name. */
  readonly headers: Readonly<Record<string, string | undefined>>
  /** Where the answer came from, after any redirects. */
  readonly url: URL
  readonly bytes: Uint8Array
  /** The body, decoded by its byte order mark or charset. */
  readonly text: string
  /** The body as JSON: `null` if it is empty, and `undefined` if it is not JSON. */
  readonly json: unknown
}

type Plain = "method" | "body" | "trustOrigins" | "statuses" | "cookies" | "maxBody" | "idempotencyKey" | "resultFrom"

/** The submit of an HTTP job, and how to follow it where the conventions do not say. */
export interface HttpRequest extends Pick<HttpJob.Options, Plain> {
  /** Sent only to the URL's origin and to `trustOrigins`. */
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** The URL to poll, from the submit's answer. */
  readonly pollUrl?: ((answer: Answer) => string | undefined) | undefined
  /** Whether a poll's answer means done, in place of the convention. */
  readonly until?: ((answer: Answer) => boolean) | undefined
  /** Whether an answer means failed, besides the usual status words. It is judged first. */
  readonly failWhen?: ((answer: Answer) => boolean) | undefined
  /** The URL of the result, from the last answer. */
  readonly resultUrl?: ((answer: Answer) => string | undefined) | undefined
}

const plain = (answer: Http.Answer): Answer => ({
  status: answer.status,
  headers: answer.headers,
  url: answer.url,
  bytes: answer.bytes,
  get text() {
    return answer.text
  },
  get json() {
    return Either.getOrUndefined(answer.json)
  }
})

const shown = (status: HttpJob.Status): Answer => plain(status.answer)

const rule = <A>(read: ((answer: Answer) => A) | undefined): ((answer: Http.Answer) => A) | undefined =>
  read && ((answer) => read(plain(answer)))

const condition = (test: HttpRequest["until"]): HttpJob.Options["until"] =>
  rule(test && ((answer) => holds(test(answer))))

/**
 * Submits a job with `fetch`, by POST unless told otherwise, and resolves with its result. It follows a status monitor,
 * a 202's `Location` or a resource's `provisioningState`, and keeps to `Retry-After`.
 *
 * @example
 * const { text } = await httpJob("http://localhost:3000/exports", { body: '{"format":"csv"}' }, { timeout: "1 hour" })
 */
export const httpJob = (
  url: string | URL,
  request: HttpRequest = {},
  options: Omit<Options<Answer>, "isFatal"> = {}
): Promise<Answer> =>
  run(() => {
    const job = {
      ...request,
      pollUrl: rule(request.pollUrl),
      until: condition(request.until),
      failWhen: condition(request.failWhen),
      resultUrl: rule(request.resultUrl)
    }
    return HttpJob.run(url, job, toOptions(options, shown)).pipe(
      Effect.mapBoth({
        onSuccess: plain,
        onFailure: (error) => Object.assign(error, { lastReading: Option.map(error.lastReading, shown) })
      }),
      Effect.provide(FetchHttpClient.layer)
    )
  }, options.signal)
