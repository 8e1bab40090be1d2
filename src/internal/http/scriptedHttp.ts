/** A server for tests, in memory. */

import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Duration from "#effect/Duration"
import * as Http from "#effect/http"
import { script } from "../script.js"

/** One answer of a scripted server. A number is a status with no body. */
export type Reply =
  | number
  | "refused"
  | "reset"
  | "hang"
  | {
      /** Default: 200. */
      readonly status?: number | undefined
      /** Anything but a string is sent as JSON. */
      readonly body?: unknown
      readonly headers?: Readonly<Record<string, string>> | undefined
      /** How long the answer takes. */
      readonly after?: Duration.DurationInput | undefined
    }

/** A request that a scripted server got. */
export interface Sent {
  readonly method: string
  readonly url: string
  readonly headers: Readonly<Record<string, string>>
  /** As text. Empty if there was none. */
  readonly body: string
}

const respond = (reply: Exclude<Reply, string>): Effect.Effect<Response> => {
  const { status = 200, body, headers, after } = typeof reply === "number" ? { status: reply } : reply
  const init = { status, headers: { ...headers } }
  const response = Effect.sync(() =>
    body === undefined || typeof body === "string" ? new Response(body, init) : Response.json(body, init)
  )
  return after === undefined ? response : Effect.delay(response, after)
}

/**
 * An in-memory `HttpClient`, which virtual time needs: real sockets would time out falsely. It gives these replies in
 * order and then repeats the last; or it has such a list for each path, and answers 404 elsewhere.
 *
 * @example
 * const server = scriptedHttp([503, { body: { state: "running" } }, { body: { state: "done" } }])
 * const body = Poller.until(HttpProbe.text("http://ci.test/7"), (text) => text.includes("done")).pipe(Effect.provide(server.layer))
 */
export const scriptedHttp = (
  replies: ReadonlyArray<Reply> | Readonly<Record<`/${string}`, ReadonlyArray<Reply>>>
): { readonly layer: Layer.Layer<Http.HttpClient>; readonly requests: ReadonlyArray<Sent> } => {
  const requests: Array<Sent> = []
  const routes = new Map(
    Object.entries("length" in replies ? { "*": replies } : replies).map(([path, steps]) => [path, script(steps)])
  )
  const client = Http.makeClient((request, url) =>
    Effect.gen(function* () {
      const body = request.body._tag === "Uint8Array" ? new TextDecoder().decode(request.body.body) : ""
      requests.push({ method: request.method, url: url.href, headers: { ...request.headers }, body })
      const reply = yield* routes.get(url.pathname) ?? routes.get("*") ?? Effect.succeed(404)
      if (reply === "hang") return yield* Effect.never
      if (typeof reply !== "string") return Http.fromWeb(request, yield* respond(reply))
      const cause = Object.assign(new Error(reply), { code: reply === "refused" ? "ECONNREFUSED" : "ECONNRESET" })
      return yield* Effect.fail(Http.requestError(request, "Transport", cause))
    })
  )
  return { layer: Layer.succeed(Http.HttpClient, client), requests }
}
