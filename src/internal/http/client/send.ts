/** Hands one request to whichever `HttpClient` is provided. */
import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import type * as HttpClientError from "@effect/platform/HttpClientError"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import type * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Tracer from "effect/Tracer"
import { execute, type Standing } from "./middleware.js"

/** A browser follows redirects and revalidates by itself, and asks the server first about any header that we add. */
export const inBrowser: boolean =
  "WorkerGlobalScope" in globalThis || ("document" in globalThis && !("process" in globalThis))

/** One request on the wire. */
export interface Hop {
  readonly url: URL
  readonly method: string
  readonly body: Uint8Array | undefined
  /** Goes wherever the body goes. */
  readonly contentType?: string | undefined
}

type Sent = Effect.Effect<HttpClientResponse.HttpClientResponse, HttpClientError.HttpClientError>

/** A client can take a hop as it is under this key, which saves building a request and parsing its URL again. Wrapping it drops the key. */
export const SendHop: unique symbol = Symbol.for("effect-poller/SendHop")

export interface TakesHops {
  readonly [SendHop]: (hop: Hop, headers: Readonly<Record<string, string>>) => Sent
}

const takesHops = (client: object): client is TakesHops => SendHop in client

export const toRequest = (
  { url, method, body }: Hop,
  headers: Readonly<Record<string, string>>
): HttpClientRequest.HttpClientRequest => {
  const payload = body && { body: HttpBody.uint8Array(body, headers["content-type"]) }
  // The platform's type lists only the common methods, but any other is sent as well.
  return Object.assign(HttpClientRequest.post(url.href, { headers, ...payload }), { method })
}

/** Sends with the client in `context`, and adds the current span's `traceparent` to `headers`. */
export const send = (
  context: Context.Context<never>,
  hop: Hop,
  headers: Record<string, string>,
  standing: Standing
): Sent => {
  const client = Context.unsafeGet(context, HttpClient.HttpClient)
  const span = Option.getOrUndefined(Context.getOption(context, Tracer.ParentSpan))
  if (!inBrowser && span?.traceId.length === 32) {
    headers.traceparent ??= `00-${span.traceId}-${span.spanId}-${span.sampled ? "01" : "00"}`
  }
  if (takesHops(client)) return client[SendHop](hop, headers)
  // The stock clients put the whole URL and most headers in a span, and fetch takes custom headers across origins.
  const init = Option.getOrUndefined(Context.getOption(context, FetchHttpClient.RequestInit))
  const given = standing.trusted ? init : { ...init, headers: {} }
  return execute(client, toRequest(hop, headers), hop.url, standing).pipe(
    Effect.locally(HttpClient.currentTracerDisabledWhen, () => true),
    Effect.provideService(
      FetchHttpClient.RequestInit,
      inBrowser ? { cache: "no-cache", ...given } : { ...given, redirect: "manual" }
    )
  )
}
