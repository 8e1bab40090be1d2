/** `--allow-origin`: where a poll from the API may connect. */
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError } from "@effect/platform/HttpClientError"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { Known } from "../../internal/http/classify/networkFaults.js"
import { httpUrlOf } from "../../internal/http/client/requestParts.js"
import { hostOf, portOf } from "../../node/transport/proxy.js"
import { type Invalid, invalid } from "../config/option.js"
import type { Poll } from "../config/pollSpec.js"
import { parseResource } from "../config/resource.js"

export type Origins = ReadonlyArray<URL>

const refused = "is not among the service's --allow-origin"

const allows = (origins: Origins, text: string): boolean => {
  const origin = httpUrlOf(text)?.origin
  return origins.some((allowed) => allowed.origin === origin)
}

export const parseOrigins = (texts: ReadonlyArray<string>): Either.Either<Origins, Invalid> =>
  Either.all(
    texts.map((text) => {
      const url = httpUrlOf(text)
      return url && url.href === `${url.origin}/` && !url.host.includes("*")
        ? Either.right(url)
        : Either.left(
            invalid("--allow-origin", "must be an origin, with no path or wildcard, as in https://api.example")
          )
    })
  )

const allowsTarget = (origins: Origins, { kind, targets: [target] }: Poll): boolean => {
  const resource = kind === "ready" ? Either.getOrUndefined(parseResource(target)) : undefined
  if (resource?.kind !== "tcp") return allows(origins, resource?.kind === "http" ? resource.url : target)
  return origins.some((url) => hostOf(url) === resource.host.toLowerCase() && portOf(url) === resource.port)
}

/** Checks every place that a poll names. Its port, WebSocket and proxy are checked only here, and none can redirect. */
export const checkOrigins = (origins: Origins, poll: Poll): Either.Either<void, Invalid> => {
  const named = (["notify", "oauthTokenUrl", "wakeSse", "wakeWs", "proxy"] as const).find((key) => {
    const url = poll.options[key]
    return url !== undefined && !allows(origins, url)
  })
  const key = allowsTarget(origins, poll) ? named : poll.kind
  return key === undefined ? Either.void : Either.left(invalid(key, refused))
}

/** Checks every HTTP request, so also those that a server asks for by a redirect or a link. */
export const confine = (origins: Origins): ((client: HttpClient.HttpClient) => HttpClient.HttpClient) =>
  HttpClient.transform((send, request) => {
    if (allows(origins, request.url)) return send
    const cause = new Known("fatal", "request", `${httpUrlOf(request.url)?.origin} ${refused}`)
    return Effect.fail(new RequestError({ request, reason: "Transport", cause }))
  })
