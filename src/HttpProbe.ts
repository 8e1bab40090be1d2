/**
 * Probes that make one HTTP request with the `HttpClient` that you provide, and say what its answer means.
 * A 2xx is a reading; 408, 425, 429, most 5xx and network faults are retryable; the rest are fatal.
 */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { Answer } from "./internal/http/Answer.js"
import { apply, link, type Rule } from "./internal/http/answerRule.js"
import { discard } from "./internal/http/body/bytes.js"
import { decoder, type EffectSchema, type StandardSchema } from "./internal/http/body/schemaDecoder.js"
import { parseUrl, type Secret } from "./internal/http/client/requestParts.js"
import { type Extras, Session } from "./internal/http/client/session.js"
import { makeTarget, type RequestOptions } from "./internal/http/client/target.js"
import { fatal, type HttpError } from "./internal/http/HttpError.js"
import { revise } from "./internal/revise.js"
import * as Probe from "./Probe.js"

export type { Answer } from "./internal/http/Answer.js"
export type { Rule } from "./internal/http/answerRule.js"
export type { RequestOptions } from "./internal/http/client/target.js"
export { HttpError, type HttpFailure } from "./internal/http/HttpError.js"

/** Where to ask. A function gets the cursor, which is undefined at first. `user:password@` becomes Basic auth. */
export type Url = Secret | URL | ((cursor: string | undefined) => string)

/** What to send, and how to read the answer. */
export interface Options<R = never> extends RequestOptions<R> {
  /** The URL of the next attempt, which may be relative. Undefined keeps the last one. It uses the poll's cursor. */
  readonly nextUrl?: Rule<string | undefined> | undefined
}

const ask = <R>(url: Url, options: Options<R>, extras?: Extras): Probe.Probe<Answer, HttpError, HttpClient | R> => {
  const target = makeTarget(typeof url === "function" ? url(undefined) : url, options)
  if (Either.isLeft(target)) return { run: () => Effect.fail(target.left) }
  const { first } = target.right
  const session = new Session(target.right, options)
  const { nextUrl } = options
  const placeOf = (cursor: string | undefined): Either.Either<URL, string> => {
    if (cursor !== undefined && nextUrl) return parseUrl(cursor)
    return typeof url === "function" ? parseUrl(url(cursor)) : Either.right(first.url)
  }
  return {
    run: (attempt) => {
      const place = placeOf(attempt.cursor)
      if (Either.isLeft(place)) return Effect.fail(fatal("request", `the URL for the cursor ${place.left}`))
      const asked = session.exchange(attempt, { ...first, url: place.right }, extras)
      if (nextUrl === undefined) return asked
      return Effect.flatMap(asked, (reading) =>
        apply(nextUrl, reading.value).pipe(
          Effect.flatMap((next) => (next ? link("the next URL", next, reading.value) : Effect.succeed(undefined))),
          Effect.mapBoth({
            onSuccess: (cursor) => ({ ...reading, cursor }),
            onFailure: (error) => revise(error, { retryAfter: reading.retryAfter })
          })
        )
      )
    }
  }
}

/** Reads the whole answer: status, headers and body. A 304 repeats the last one. */
export const answer = <R = never>(url: Url, options: Options<R> = {}): Probe.Probe<Answer, HttpError, HttpClient | R> =>
  ask(url, options)

/**
 * Reads the status, and does not wait for the body.
 *
 * @example
 * const gone = Poller.until(HttpProbe.status("http://localhost:3000/vm/7", { statuses: { 404: "reading" } }), (status) => status === 404)
 */
export const status = <R = never>(url: Url, options: Options<R> = {}): Probe.Probe<number, HttpError, HttpClient | R> =>
  Probe.map(ask(url, options, { read: discard }), (answer) => answer.status)

/** Reads the body as text. */
export const text = <R = never>(url: Url, options: Options<R> = {}): Probe.Probe<string, HttpError, HttpClient | R> =>
  Probe.map(ask(url, options), (answer) => answer.text)

/**
 * Reads the body as JSON, decoded by a schema from `effect/Schema`, `@effect/schema`, zod, valibot or any Standard
 * Schema. A body that is not JSON is retryable; a mismatch is fatal, and names its path.
 *
 * @example
 * const Build = Schema.Struct({ state: Schema.String })
 * const built = Poller.until(HttpProbe.json("http://localhost:3000/builds/7", Build), (build) => build.state === "done")
 */
export function json<A, R = never, R2 = never>(
  url: Url,
  schema: EffectSchema<A, R> | StandardSchema<A>,
  options?: Options<R2>
): Probe.Probe<A, HttpError, HttpClient | R | R2>
export function json(
  url: Url,
  schema: EffectSchema<unknown, unknown> | StandardSchema<unknown>,
  options: Options<unknown> = {}
): Probe.Probe<unknown, HttpError, unknown> {
  return Probe.mapEffect(ask(url, options), decoder(schema))
}
