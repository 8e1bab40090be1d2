/** Reads an `HttpClientRequest` that the user has built as a URL and our own options. */
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import type { RequestOptions } from "./target.js"

export type Request = HttpClientRequest.HttpClientRequest

export const isRequest = (value: unknown): value is Request => Predicate.hasProperty(value, HttpClientRequest.TypeId)

/** `options` outrank the request. A body has to be one that can be sent again on every attempt. */
export const fromRequest = <Options extends Pick<RequestOptions, "method" | "headers" | "body">>(
  request: Request,
  options: Options
): Either.Either<readonly [url: string, options: Options], string> => {
  const body = "body" in request.body ? request.body.body : undefined
  if (request.body._tag !== "Empty" && typeof body !== "string" && !(body instanceof Uint8Array)) {
    return Either.left("the request's body must be text or bytes")
  }
  const query = String(
    new URLSearchParams([...request.urlParams].map(([name, value]): [string, string] => [name, value]))
  )
  const url = query === "" ? request.url : `${request.url}${request.url.includes("?") ? "&" : "?"}${query}`
  const headers = { ...request.headers, ...options.headers }
  return Either.right([
    url,
    { ...options, method: options.method ?? request.method, body: options.body ?? body, headers }
  ])
}
