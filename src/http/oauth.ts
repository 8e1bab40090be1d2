import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import { revise } from "../internal/revise.js"
import type { Failure } from "../Probe.js"
import { fatal, type HttpError, notJson } from "./HttpError.js"
import { basicHeader, reveal, type Secret } from "./request.js"
import { Session } from "./session.js"
import { makeTarget } from "./target.js"

/** A client of an OAuth 2 server. It authenticates with HTTP Basic, which every such server must accept. */
export interface ClientCredentials {
  readonly tokenUrl: Secret
  readonly clientId: string
  readonly clientSecret: Secret
  readonly scope?: string | undefined
}

/** RFC 6749 has the id and the secret form-encoded before they are joined. */
const formEncoded = (text: string): string => new URLSearchParams({ "": text }).toString().slice(1)

export const requestToken = ({
  tokenUrl,
  clientId,
  clientSecret,
  scope
}: ClientCredentials): Effect.Effect<
  { token: Secret; expiresIn: number | undefined },
  Failure<HttpError>,
  HttpClient
> =>
  Effect.gen(function* () {
    const secret = reveal(clientSecret)
    const options = {
      headers: { accept: "application/json", authorization: basicHeader(formEncoded(clientId), formEncoded(secret)) },
      body: new URLSearchParams({ grant_type: "client_credentials", ...(scope && { scope }) }).toString(),
      secrets: { secret: Redacted.make(secret) },
      maxBody: 1_000_000
    }
    const target = yield* makeTarget(tokenUrl, options)
    // It runs inside the request that needs it, on that request's time and pass.
    const { value: answer } = yield* new Session<never>(target, options).exchange(
      { request: (effect) => effect },
      target.first
    )
    // A token server's 200 may hold a token in any form, so no message shows it.
    if (Either.isLeft(answer.json))
      return yield* Effect.fail(revise(notJson(answer), { message: "the answer is not JSON" }))
    const { access_token, expires_in, error } = Predicate.isRecord(answer.json.right) ? answer.json.right : {}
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
