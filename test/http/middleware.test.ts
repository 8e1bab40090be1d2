import { FetchHttpClient, HttpClient, HttpClientRequest } from "@effect/platform"
import { Effect, Layer, Stream } from "effect"
import { Auth, HttpJob, HttpProbe } from "effect-poller"
import { Transport } from "effect-poller/node"
import { describe, expect, it } from "vitest"
import { brisk, connect, sent } from "../support/http.js"
import { done, reply, serve } from "../support/server.js"

const { appendUrl, bearerToken, prependUrl, setUrlParam } = HttpClientRequest
const to = (location, status = 302) => reply(status, "", { location })
const asked = ({ requests }) => requests.map(({ path, query }) => (query.size > 0 ? `${path}?${query}` : path))

describe.each([
  ["the transport", Transport.layer({ env: {} })],
  ["FetchHttpClient", FetchHttpClient.layer]
])("middleware over %s", (_, layer) => {
  const wrapped = (wrap) =>
    connect(Layer.provide(Layer.effect(HttpClient.HttpClient, Effect.map(HttpClient.HttpClient, wrap)), layer))
  const mapping = (...changes) => wrapped(HttpClient.mapRequest((request) => request.pipe(...changes)))

  it("keeps what it adds on the first origin, and on those that are trusted", async () => {
    const other = await serve({ "*": done })
    const api = await serve({ "/a": to("/b?key=k3y-1"), "/b": to(other.url("/c")) })
    const { read } = await mapping(bearerToken("s3cret"), setUrlParam("key", "k3y-1"))
    await read(HttpProbe.text(api.url("/a")))
    expect([asked(api), sent(api, "authorization")]).toEqual([
      ["/a?key=k3y-1", "/b?key=k3y-1"],
      ["Bearer s3cret", "Bearer s3cret"]
    ])
    await read(HttpProbe.text(api.url("/a"), { trustOrigins: [other.origin] }))
    expect([asked(other), sent(other, "authorization")]).toEqual([
      ["/c", "/c?key=k3y-1"],
      [undefined, "Bearer s3cret"]
    ])
  })

  it("keeps them there even if the client follows redirects by itself", async () => {
    const other = await serve({ "*": done })
    const api = await serve({ "/a": to("/b"), "/b": to(other.url("/c")) })
    const keyed = HttpClient.mapRequest(HttpClientRequest.setHeader("x-key", "s3cret"))
    const { read } = await wrapped((client) => HttpClient.followRedirects(keyed(client)))
    const headers = { "x-ours": "t0ken" }
    await read(HttpProbe.text(api.url("/a"), { headers }))
    await read(HttpProbe.text(api.url("/a"), { headers, trustOrigins: [other.origin] }))
    expect([sent(api, "x-key"), sent(other, "x-key"), sent(other, "x-ours")]).toEqual([
      Array(4).fill("s3cret"),
      [undefined, "s3cret"],
      [undefined, "t0ken"]
    ])
  })

  it("has its credentials masked when they are echoed", async () => {
    const api = await serve({ "*": reply(400, "s3cret and k3y-1 are wrong") })
    const { fail } = await mapping(bearerToken("s3cret"), setUrlParam("key", "k3y-1"))
    expect((await fail(HttpProbe.text(api.url()))).message).toBe("400 Bad Request: *** and *** are wrong")
  })

  it("hides no status from the table with filterStatusOk", async () => {
    const api = await serve({
      "/a": to("/b"),
      "/b": [reply(404, "gone"), reply(429, "", { "retry-after": "7" }), done]
    })
    const { ask } = await wrapped(HttpClient.filterStatusOk)
    const probe = HttpProbe.text(api.url("/a"))
    expect(await ask(probe)).toMatchObject({ _tag: "Fatal", message: "404 Not Found: gone" })
    expect(await ask(probe)).toMatchObject({ _tag: "Retryable", retryAfter: 7000 })
    expect(await ask(probe)).toBe('{"state":"done"}')
  })

  it.each([
    ["/v1", "/jobs"],
    ["/v1/", "/jobs"],
    ["/v1/", "jobs"]
  ])("completes a job's path below %s from %s, and leaves the server's links whole", async (base, path) => {
    const other = await serve({ "*": reply(200, "r") })
    const api = await serve({
      "/v1/jobs": to("jobs/7", 202),
      "/v1/jobs/7": to("/v1x/7", 202),
      "/v1x/7": to(other.url("/file"), 303)
    })
    const { run } = await mapping(prependUrl(api.url(base)), bearerToken("s3cret"))
    expect((await run(HttpJob.run(path, {}, brisk))).text).toBe("r")
    expect([asked(api), sent(api, "authorization")]).toEqual([
      ["/v1/jobs", "/v1/jobs/7", "/v1x/7"],
      Array(3).fill("Bearer s3cret")
    ])
    expect([asked(other), sent(other, "authorization")]).toEqual([["/file"], [undefined]])
  })

  it("completes a path for each client, for each cursor, and once", async () => {
    const [one, two] = [await serve({ "*": done }), await serve({ "*": done })]
    const probe = HttpProbe.text((cursor = "0") => `/after/${cursor}`, { auth: Auth.bearer("t0ken") })
    await (await mapping(prependUrl(one.origin))).read(probe, "7")
    await (await mapping(prependUrl(two.url("/v2")), appendUrl("/all"))).read(probe)
    expect([asked(one), asked(two), sent(two, "authorization")]).toEqual([
      ["/after/7"],
      ["/v2/after/0/all"],
      ["Bearer t0ken"]
    ])
  })

  it("puts no base URL in front of a whole URL on its own origin, but a gateway's", async () => {
    const api = await serve({ "*": done })
    const { read } = await mapping(prependUrl(api.url("/v1/")))
    await read(HttpProbe.text(api.url("/j")))
    await read(HttpProbe.text("http://behind.test/j"))
    expect(asked(api)).toEqual(["/j", "/v1/http://behind.test/j"])
  })

  it("takes a request that the user has built, under the options", async () => {
    const api = await serve({ "*": done })
    const request = HttpClientRequest.put("/jobs?a=1", { headers: { "x-a": "1", "x-b": "1" } }).pipe(
      setUrlParam("b", "2 3"),
      HttpClientRequest.bodyText("é", "text/csv")
    )
    const { read, fail } = await mapping(prependUrl(api.origin))
    await read(HttpProbe.text(request, { headers: { "X-B": "2" } }))
    expect(asked(api)).toEqual(["/jobs?a=1&b=2+3"])
    expect(api.requests[0]).toMatchObject({
      method: "PUT",
      body: "é",
      headers: { "content-type": "text/csv", "x-a": "1", "x-b": "2" }
    })
    const streamed = HttpProbe.text(HttpClientRequest.bodyStream(request, Stream.empty))
    expect(await fail(streamed)).toMatchObject({ _tag: "Fatal", message: "the request's body must be text or bytes" })
  })
})

it("fetch's own headers stay on the first origin too", async () => {
  const other = await serve({ "*": done })
  const api = await serve({ "*": to(other.url()) })
  const init = Layer.succeed(FetchHttpClient.RequestInit, { headers: { "x-key": "s3cret" } })
  await (await connect(Layer.merge(FetchHttpClient.layer, init))).read(HttpProbe.text(api.url()))
  expect([sent(api, "x-key"), sent(other, "x-key")]).toEqual([["s3cret"], [undefined]])
})
