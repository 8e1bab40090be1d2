import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Either from "#effect/Either"
import type { HttpClient } from "#effect/http"
import * as Predicate from "#effect/Predicate"
import type { Failure } from "../../probing.js"
import { fatal, type HttpError, retryable } from "../HttpError.js"
import { sessionFor } from "./address.js"
import { basicHeader, formEncoded, reveal, type Secret } from "./requestParts.js"
import { ungated } from "./session.js"

/** A client of an OAuth 2 server. */
export interface ClientCredentials {
  readonly tokenUrl: Secret
  readonly clientId: string
  readonly clientSecret: Secret
  readonly scope?: string | undefined
  /** Where the id and the secret go. Default: `basic`, the `Authorization` header, which RFC 6749 has every server take. */
  readonly clientAuth?: "basic" | "body" | undefined
  /** More fields for the token request, such as `audience` or `resource`. */
  readonly params?: Readonly<Record<string, string>> | undefined
}

export const requestToken = (
  client: ClientCredentials
): Effect.Effect<{ token: Secret; expiresIn: number | undefined }, Failure<HttpError>, HttpClient> =>
  Effect.gen(function* () {
    const { tokenUrl, clientId, scope, params } = client
    const secret = reveal(client.clientSecret)
    const inBody = client.clientAuth === "body"
    // RFC 6749 has the id and the secret form-encoded before they are joined.
    const authorization = basicHeader(formEncoded(clientId), formEncoded(secret))
    const options = {
      headers: { accept: "application/json", ...(!inBody && { authorization }) },
      body: new URLSearchParams({
        grant_type: "client_credentials",
        ...(scope && { scope }),
        ...(inBody && { client_id: clientId, client_secret: secret }),
        ...params
      }).toString(),
      // A redirect would take the body to any origin.
      redirects: !inBody,
      secrets: { secret: Redacted.make(secret) },
      maxBody: 1_000_000
    }
    const session = yield* sessionFor<never>(() => [tokenUrl, options])
    // It runs inside the request that needs it, on that request's time and pass.
    const { value: answer } = yield* session.exchange(ungated, session.target.first)
    if (answer.status >= 300) return yield* Effect.fail(fatal("auth", "the token URL redirects"))
    // A token server's 200 may hold a token in any form, so no message shows it.
    if (Either.isLeft(answer.json)) return yield* Effect.fail(retryable("auth", "the answer is not JSON"))
    const json = Either.rightOf(answer.json)
    const { access_token, expires_in, error } = Predicate.isRecord(json) ? json : {}
    if (typeof access_token !== "string") {
      return yield* Effect.fail(
        fatal("auth", typeof error === "string" ? answer.line(error) : "the answer has no access_token")
      )
    }
    return {
      token: Redacted.make(access_token),
      expiresIn: Number(expires_in) > 0 ? Number(expires_in) * 1000 : undefined
    }
  })
