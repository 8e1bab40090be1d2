import { createPublicKey, verify } from "node:crypto"
import { Effect } from "effect"
import { Auth, HttpProbe, Poller } from "effect-poller"
import { OAuth2Server } from "oauth2-mock-server"
import { describe, expect, it, onTestFinished } from "vitest"
import { brisk, connect } from "../support/http.js"
import { reply, serve } from "../support/server.js"

/** An OAuth server, and an API that checks its signatures. `change` may alter the nth token response. */
const given = async (change = () => {}, client = {}) => {
  const idp = new OAuth2Server()
  await idp.issuer.keys.generate("ES256")
  await idp.start(0, "127.0.0.1")
  onTestFinished(() => idp.stop())
  const grants = []
  idp.service.on("beforeTokenSigning", ({ payload }) => Object.assign(payload, { serial: grants.length + 1 }))
  idp.service.on("beforeResponse", (response, request) => change(response, grants.push(request)))

  const key = { key: createPublicKey({ key: idp.issuer.keys.toJSON()[0], format: "jwk" }), dsaEncoding: "ieee-p1363" }
  const revoked = new Set()
  const api = await serve({
    "*": (response, { headers }) => {
      const [head, claims, signature] = headers.authorization.slice("Bearer ".length).split(".")
      const signed = verify("sha256", Buffer.from(`${head}.${claims}`), key, Buffer.from(signature, "base64url"))
      const payload = JSON.parse(Buffer.from(claims, "base64url"))
      reply(signed && !revoked.has(payload.serial) ? 200 : 401, payload)(response)
    }
  })
  const tokenUrl = `http://127.0.0.1:${idp.address().port}/token`
  const auth = Auth.oauth2({ tokenUrl, clientId: "ci", clientSecret: "s3cret", scope: "builds", ...client })
  const { run } = await connect()
  /** Polls until the API sees the token with this serial number. */
  const until = (serial) =>
    Poller.run(HttpProbe.text(api.url(), { auth }), (text) => JSON.parse(text).serial >= serial, brisk)
  return { grants, revoked, api, run, until }
}

describe("oauth2-mock-server", () => {
  it.each(["basic", "body"])(
    "grants twenty polls one token, and one more when it is revoked (%s)",
    async (clientAuth) => {
      const { grants, revoked, api, run, until } = await given(undefined, { clientAuth })
      const results = run(Effect.all(Array(20).fill(until(2)), { concurrency: "unbounded" }))
      await expect.poll(() => api.requests.length).toBeGreaterThan(40)
      revoked.add(1)
      for (const { value, retries } of await results) {
        expect([JSON.parse(value), retries]).toMatchObject([{ serial: 2, scope: "builds" }, 0])
      }
      expect(grants.map(({ body }) => body.client_id)).toEqual(Array(2).fill(clientAuth === "body" ? "ci" : undefined))
    }
  )

  it("is asked again when a token is about to expire", async () => {
    const { run, until } = await given(({ body }) => Object.assign(body, { expires_in: 1 }))
    expect(await run(until(2))).toMatchObject({ retries: 0 })
  })

  it("is retried after a 503", async () => {
    const { run, until } = await given(
      (response, nth) => nth < 3 && Object.assign(response, { statusCode: 503, body: {} })
    )
    expect(await run(until(3))).toMatchObject({ attempts: 3, retries: 2 })
  })

  it("ends the poll with invalid_client", async () => {
    const refusal = { statusCode: 401, body: { error: "invalid_client" } }
    const { grants, run, until } = await given((response) => Object.assign(response, refusal))
    expect(await run(Effect.flip(until(1)))).toMatchObject({
      _tag: "Fatal",
      message: expect.stringContaining("invalid_client")
    })
    expect(grants.length).toBe(1)
  })
})
