/** Works with the middleware of a user's `HttpClient`, which knows nothing of redirects, links or our status table. */
import * as HttpClient from "@effect/platform/HttpClient"
import type * as HttpClientError from "@effect/platform/HttpClientError"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import type * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { marksCredential, type Secrets } from "../secrets.js"

type Request = HttpClientRequest.HttpClientRequest
type Sent = Effect.Effect<HttpClientResponse.HttpClientResponse, HttpClientError.HttpClientError>

/** What a client does to a request before it sends it. One that was written by hand may lack it. */
interface Preprocessing {
  readonly preprocess: (request: Request) => Effect.Effect<Request, HttpClientError.HttpClientError>
}

const preprocesses = (client: object): client is Preprocessing => Predicate.hasProperty(client, "preprocess")

/** The page that a browser resolves a path against. */
const page = (): string | undefined => {
  const location: unknown = Reflect.get(globalThis, "location")
  return Predicate.hasProperty(location, "href") ? String(location.href) : undefined
}

/** The URL that the client would ask for `path`, and what it puts in front of a path. Nothing is sent. */
export const completeUrl = (
  client: HttpClient.HttpClient,
  path: string
): Effect.Effect<{ readonly url: string; readonly prefix: string }, HttpClientError.HttpClientError> => {
  const request = HttpClientRequest.get(path)
  return Effect.map(preprocesses(client) ? client.preprocess(request) : Effect.succeed(request), (changed) => {
    const at = changed.url.lastIndexOf(path)
    const prefix = changed.url.slice(0, Math.max(0, at))
    // Whatever the client adds after the path, it adds again to each request.
    const url = at === -1 ? changed.url : prefix + path
    return { url: URL.canParse(url, page()) ? new URL(url, page()).href : url, prefix }
  })
}

/** What a session knows of a request's place. */
export interface Standing {
  /** The URL's origin may have the user's credentials. */
  readonly trusted: boolean
  /** What the client puts in front of a path, if the first URL was one. */
  readonly prefix: string | undefined
  readonly secrets: Secrets
}

/** Takes back what the client should not have done to the request for `url`, and learns the credentials that it added. */
const mend = (changed: Request, url: URL, { prefix, secrets }: Standing): Request => {
  for (const [name, value] of [...Object.entries(changed.headers), ...changed.urlParams]) {
    if (marksCredential(name)) secrets.addToken(value)
  }
  // A link or a redirect may hold the client's parameters already.
  const urlParams = changed.urlParams.filter(([name, value]) => !url.searchParams.getAll(name).includes(value))
  // A base URL does not belong in front of a whole URL. A prefix on another origin is a gateway's, and does.
  const isDoubled = changed.url.indexOf(url.href, 1) > 0 && (prefix !== undefined || changed.url.startsWith(url.origin))
  return Object.assign(HttpClientRequest.setUrl(changed, isDoubled ? url.href : changed.url), { urlParams })
}

/** Sends a request through the client. What its middleware adds goes to a trusted origin only. */
export const execute = (client: HttpClient.HttpClient, request: Request, url: URL, standing: Standing): Sent => {
  const { trusted, prefix = "" } = standing
  // Middleware that signs or logs a request sees the path that it expects.
  const path = url.href.slice(prefix.length)
  const isBelow = trusted && url.href.startsWith(prefix) && path.startsWith("/") !== prefix.endsWith("/")
  const mended = HttpClient.mapRequest(client, (changed) => (trusted ? mend(changed, url, standing) : request))
  const sent = preprocesses(client)
    ? mended.execute(isBelow ? HttpClientRequest.setUrl(request, path) : request)
    : client.execute(request)
  // `filterStatusOk` makes an error of an answer, which is the status table's to judge.
  return Effect.catchAll(sent, (error) =>
    error.reason === "StatusCode" ? Effect.succeed(error.response) : Effect.fail(error)
  )
}
