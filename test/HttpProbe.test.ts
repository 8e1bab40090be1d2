import net from "node:net"
import zlib from "node:zlib"
import { FetchHttpClient, HttpClient, HttpClientRequest } from "@effect/platform"
import * as OldSchema from "@effect/schema/Schema"
import { Effect, Fiber, Layer, Redacted, Schema } from "effect"
import { HttpProbe, Poller } from "effect-poller"
import { Transport } from "effect-poller/node"
import { inVirtualTime, scriptedHttp } from "effect-poller/testing"
import * as valibot from "valibot"
import { describe, expect, it } from "vitest"
import { z } from "zod"
import { brisk, connect, listening, resolving, sent } from "./support/http.js"
import { done, freePort, hang, reply, reset, running, serve } from "./support/server.js"
import { onEffect4 } from "./support/virtual.js"

const Job = Schema.Struct({ state: Schema.String })
const isDone = (job) => job.state === "done"
const encoded = (coding, bytes) => reply(200, bytes, { "content-encoding": coding })

/** Writes `chunk` for as long as anybody reads. */
const endless =
  (status, chunk, headers = {}) =>
  (response) => {
    const write = () => response.write(chunk, (error) => error || setTimeout(write, 1))
    response.writeHead(status, headers)
    write()
  }

describe.each([
  ["the transport", Transport.layer({ env: {} })],
  ["a user's FetchHttpClient", FetchHttpClient.layer]
])("over %s", (_, layer) => {
  /** Serves `replies` at any path. */
  const given = async (...replies) => {
    const api = await serve({ "*": replies })
    return { api, url: api.url("/j"), ...(await connect(layer)) }
  }

  it("polls through pending and failed answers to the done one", async () => {
    const { url, run } = await given(running, reply(503), reset, reply(200, "<html>"), reply(429), done)
    const result = await run(Poller.run(HttpProbe.json(url, Job), isDone, brisk))
    expect(result).toMatchObject({ value: { state: "done" }, attempts: 6, retries: 4 })
  })

  it("ends at a fatal status, unless the table is overridden", async () => {
    const { url, ask } = await given(reply(404, "no such build"))
    const message = "404 Not Found: no such build"
    expect(await ask(HttpProbe.text(url))).toMatchObject({ _tag: "Fatal", message })
    expect(await ask(HttpProbe.text(url, { statuses: { 404: "retryable" } }))).toMatchObject({ _tag: "Retryable" })
    expect(await ask(HttpProbe.text(url, { statuses: { 404: "reading" } }))).toBe("no such build")
  })

  it("reads an answer that has no body", async () => {
    const { url, ask } = await given(reply(204), reply(200, "", { "content-encoding": "gzip", "content-length": 1e9 }))
    expect(await ask(HttpProbe.json(url, Schema.Null))).toBe(null)
    expect(await ask(HttpProbe.text(url, { method: "head" }))).toBe("")
  })

  it("reads a status without waiting for the body", async () => {
    const { api, url, ask } = await given(endless(200, "."))
    expect(await ask(HttpProbe.status(url))).toBe(200)
    await expect.poll(() => api.requests[0].socket.destroyed).toBe(true)
  })

  it.each([
    [{}, "GET", undefined, ""],
    [{ body: '{"id":7}' }, "POST", "application/json", '{"id":7}'],
    [{ body: "id=7" }, "POST", "application/x-www-form-urlencoded", "id=7"],
    [{ body: Buffer.from("é"), method: "put", headers: { "Content-Type": "text/csv" } }, "PUT", "text/csv", "é"],
    [{ method: "POST", headers: { "Content-Type": "application/json" } }, "POST", "application/json", ""],
    [{ method: "PROPFIND", headers: { "Content-Length": "9" } }, "PROPFIND", undefined, ""]
  ])("sends %j", async (options, ...expected) => {
    const { api, url, read } = await given(done)
    await read(HttpProbe.text(url, options))
    const [{ method, headers, body }] = api.requests
    expect([method, headers["content-type"], body]).toEqual(expected)
  })

  it("sends a URL's login as Basic auth, its query as it is, and no fragment", async () => {
    const { api, url, read } = await given((response) => response.end(response.req.url))
    const address = `${url.replace("//", "//ann:p%40ss%@")}?a=%2f+b&c#part`
    expect((await read(HttpProbe.text(Redacted.make(address)))).value).toBe("/j?a=%2f+b&c")
    expect(sent(api, "authorization")).toEqual([`Basic ${btoa("ann:p@ss%")}`])
  })

  it("sends a header's text as UTF-8", async () => {
    const { api, url, read } = await given(done)
    await read(HttpProbe.text(url, { headers: { "X-Name": " Zoë 東 " } }))
    expect(Buffer.from(sent(api, "x-name")[0], "latin1").toString()).toBe("Zoë 東")
  })

  it("gives each request its attempt's trace context", async () => {
    const { api, url, run } = await given(running, done)
    const poll = Poller.until(HttpProbe.json(url, Job), isDone, brisk)
    const { traceId } = await run(Effect.withSpan(Effect.zipRight(poll, Effect.currentSpan), "deploy"))
    const [first, second] = sent(api, "traceparent")
    for (const header of [first, second]) expect(header).toMatch(new RegExp(`^00-${traceId}-[0-9a-f]{16}-01$`))
    expect(first).not.toBe(second)
  })

  const text = '{"state":"terminé"}'
  it.each([
    ["gzip", encoded("gzip", zlib.gzipSync(text))],
    ["brotli", encoded("br", zlib.brotliCompressSync(text))],
    ["deflate", encoded("deflate", zlib.deflateSync(text))],
    ["deflate without its header", encoded("deflate", zlib.deflateRawSync(text))],
    ["two codings", encoded("gzip, BR", zlib.brotliCompressSync(zlib.gzipSync(text)))],
    ["a coding that is none", encoded("utf-8", text)],
    ["a byte order mark", reply(200, Buffer.from(`\ufeff${text}`, "utf16le"))],
    ["a charset", reply(200, Buffer.from(text, "latin1"), { "content-type": "text/plain; charset=ISO-8859-1" })]
  ])("decodes %s", async (_, answer) => {
    const { url, ask } = await given(answer)
    expect(await ask(HttpProbe.json(url, Job))).toEqual({ state: "terminé" })
  })

  it.each([
    [200, { "retry-after": "7" }, 7000],
    [503, { "retry-after": "Tue, 15 Nov 1994 08:13:31 GMT", date: "Tue, 15 Nov 1994 08:12:31 GMT" }, 60_000],
    [200, { "x-poll-interval": "60" }, 60_000],
    [403, { "x-ratelimit-remaining": "0", "x-ratelimit-reset": "9" }, 9000],
    [200, { ratelimit: '"default";r=0;t=9' }, 9000]
  ])("takes the floor from a %i with %j, even if the body is bad", async (status, headers, retryAfter) => {
    const { url, read, fail } = await given(reply(status, "<html>", headers))
    expect(await (status === 200 ? read : fail)(HttpProbe.text(url))).toMatchObject({ retryAfter })
    expect(await fail(HttpProbe.json(url, Job))).toMatchObject({ _tag: "Retryable", retryAfter })
  })

  const cutOff = (headers) => (response) => response.writeHead(200, headers).write("{", () => response.destroy())
  const bomb = zlib.gzipSync(Buffer.alloc(40e6))
  it.each([
    ["a reset", reset, "Retryable", "network", "connection reset"],
    ["a silent close", (response) => response.destroy(), "Retryable", "network", "connection reset"],
    ["a short body", cutOff({ "content-length": 9 }), "Retryable", "network", "the body was cut off"],
    ["an unfinished chunked body", cutOff({}), "Retryable", "network", "the body was cut off"],
    ["broken gzip", encoded("gzip", "not gzip"), "Retryable", "encoding", "the body's compression is broken"],
    ["broken brotli", encoded("br", "not brotli"), "Retryable", "encoding", "the body's compression is broken"],
    ["a bomb", encoded("gzip", bomb), "Fatal", "too-large", "the body is over the limit of 16000000 bytes"],
    ["a flood", endless(200, Buffer.alloc(1e6)), "Fatal", "too-large", "the body is over the limit of 16000000 bytes"],
    [
      "a length over the limit, before the body",
      endless(200, ".", { "content-length": 16_000_001 }),
      "Fatal",
      "too-large",
      "the body is over the limit of 16000000 bytes"
    ],
    ["deep JSON", reply(200, "[".repeat(9000)), "Fatal", "content", "the JSON is nested more than 500 deep"],
    ["a page", reply(200, "<h1>Oops</h1>"), "Retryable", "content", "the body is not JSON (200: <h1>Oops</h1>)"],
    ["an error whose body never ends", endless(404, "."), "Fatal", "status", "404 Not Found"],
    [
      "an error whose body is broken",
      reply(400, "?", { "content-encoding": "gzip" }),
      "Fatal",
      "status",
      "400 Bad Request"
    ]
  ])("classes %s", async (_, answer, _tag, reason, message) => {
    const { url, fail } = await given(answer)
    const error = await fail(HttpProbe.json(url, Job))
    expect([error._tag, error.cause.reason, error.message]).toEqual([_tag, reason, message])
    expect(error.safeToRepeat ?? false).toBe(reason === "status")
  })

  it("takes a body of exactly the limit", async () => {
    const { url, ask } = await given(reply(200, "12345"))
    expect(await ask(HttpProbe.text(url, { maxBody: 5 }))).toBe("12345")
    expect(await ask(HttpProbe.text(url, { maxBody: 4 }))).toMatchObject({ _tag: "Fatal" })
  })

  it("knows that a refused or unresolved request was never sent", async () => {
    resolving({ "both.test": ["::1", "127.0.0.1"] })
    const [{ fail }, port] = [await connect(layer), await freePort()]
    for (const [host, message] of [
      ["127.0.0.1", "connection refused"],
      ["both.test", "connection refused"],
      ["gone.test", "DNS lookup failed for gone.test"]
    ]) {
      const error = await fail(HttpProbe.text(`http://${host}:${port}`))
      expect(error).toMatchObject({ _tag: "Retryable", message, safeToRepeat: true })
    }
  })

  it("says when the answer is not HTTP, or not TLS", async () => {
    const { host } = await listening(net.createServer((socket) => socket.once("data", () => socket.end("SSH-2.0\r\n"))))
    const { fail } = await connect(layer)
    expect((await fail(HttpProbe.text(`http://${host}`))).message).toBe("the answer is not valid HTTP")
    expect((await fail(HttpProbe.text(`https://${host}`))).message).toBe("the server does not speak TLS on this port")
  })

  it.each([
    ["silence", hang],
    ["a dripping body", endless(200, " ")]
  ])("cuts %s short at the attempt's timeout, and closes the connection", async (_, answer) => {
    const { api, url, run } = await given(answer)
    const poll = Poller.until(HttpProbe.text(url), () => true, { attemptTimeout: "300 millis", maxRetries: 0 })
    expect((await run(Effect.flip(poll))).message).toContain("no answer within 300ms")
    await expect.poll(() => api.requests.every(({ socket }) => socket.destroyed)).toBe(true)
  })

  it("aborts the request when it is interrupted", async () => {
    const { api, url, run } = await given(hang)
    const fiber = await run(Effect.forkDaemon(Poller.until(HttpProbe.text(url), () => true)))
    await expect.poll(() => api.requests.length).toBe(1)
    await run(Fiber.interrupt(fiber))
    await expect.poll(() => api.requests[0].socket.destroyed).toBe(true)
  })

  it("goes through the user's changes to the client", async () => {
    const api = await serve({ "*": done })
    const marked = Effect.map(HttpClient.HttpClient, HttpClient.mapRequest(HttpClientRequest.setHeader("x-team", "a")))
    const { read } = await connect(Layer.provide(Layer.effect(HttpClient.HttpClient, marked), layer))
    await read(HttpProbe.text(api.url()))
    expect(sent(api, "x-team")).toEqual(["a"])
  })
})

describe.each([
  ["effect/Schema", Schema.Struct({ steps: Schema.Array(Schema.Struct({ took: Schema.NumberFromString })) })],
  [
    "@effect/schema",
    OldSchema.Struct({ steps: OldSchema.Array(OldSchema.Struct({ took: OldSchema.NumberFromString })) })
  ],
  ["zod", z.object({ steps: z.array(z.object({ took: z.string().transform(async (text) => Number(text)) })) })],
  [
    "valibot",
    valibot.object({
      steps: valibot.array(valibot.object({ took: valibot.pipe(valibot.string(), valibot.transform(Number)) }))
    })
  ]
])("a schema from %s", (from, schema) => {
  it.skipIf(onEffect4 && from === "@effect/schema")(
    "decodes, names the path of a mismatch, and forgives one in a 202",
    async () => {
      const wrong = { steps: [{ took: "1" }, { took: null }] }
      const api = await serve({ "*": [reply(200, { steps: [{ took: "7" }] }), reply(200, wrong), reply(202, wrong)] })
      const { ask } = await connect()
      const probe = HttpProbe.json(api.url(), schema)
      const message = expect.stringMatching(/^body\.steps\.1\.took does not fit the schema: .*null/)
      expect(await ask(probe)).toEqual({ steps: [{ took: 7 }] })
      expect(await ask(probe)).toMatchObject({ _tag: "Fatal", message })
      expect(await ask(probe)).toMatchObject({ _tag: "Retryable", message })
    }
  )
})

describe("where to ask", () => {
  it("follows nextUrl, stays when there is none, and keeps headers from other origins", async () => {
    const other = await serve({ "/c": done })
    const api = await serve({
      "/v1/a": reply(200, { next: "b?page=2" }),
      "/v1/b": [reply(503), reply(200, {}), reply(200, { next: other.url("/c") })]
    })
    const probe = HttpProbe.json(api.url("/v1/a"), Schema.Any, {
      headers: { "x-key": "s3cret" },
      nextUrl: (answer) => JSON.parse(answer.text).next
    })
    await (await connect()).run(Poller.until(probe, isDone, brisk))
    expect(api.requests.map(({ path, query }) => `${path}?${query}`)).toEqual([
      "/v1/a?",
      ...Array(3).fill("/v1/b?page=2")
    ])
    expect([sent(api, "x-key"), sent(other, "x-key")]).toEqual([Array(4).fill("s3cret"), [undefined]])
  })

  it("refuses a next URL that is not http", async () => {
    const api = await serve({ "*": done })
    const error = await (await connect()).fail(HttpProbe.text(api.url(), { nextUrl: () => "ftp://127.0.0.1/x" }))
    expect(error).toMatchObject({ _tag: "Fatal", message: "the next URL must start with http:// or https://" })
  })

  it("makes the URL from the cursor", async () => {
    const api = await serve({ "*": done })
    const { read } = await connect()
    const probe = HttpProbe.text((cursor = "start") => api.url(`/after/${cursor}`))
    await read(probe)
    await read(probe, "7")
    expect(api.requests.map(({ path }) => path)).toEqual(["/after/start", "/after/7"])
  })

  it("puts the cursor in a body or a header, where the last answer's validators do not apply", async () => {
    const api = await serve({ "*": reply(200, "", { etag: '"1"' }) })
    const { read, fail } = await connect()
    const inBody = HttpProbe.text(api.url(), { fromCursor: (after = null) => ({ body: JSON.stringify({ after }) }) })
    const inHeader = HttpProbe.text(api.url(), {
      headers: { "x-key": "k" },
      fromCursor: (cursor) => ({ headers: cursor ? { "X-After": cursor } : {} })
    })
    for (const probe of [inBody, inHeader]) for (const cursor of [undefined, "7"]) await read(probe, cursor)
    const seen = ({ method, headers: h, body }) => [
      method,
      body,
      h["content-type"],
      h["x-key"],
      h["x-after"],
      h["if-none-match"]
    ]
    expect(api.requests.map((request) => seen(request).filter(Boolean).join(" "))).toEqual([
      'POST {"after":null} application/json',
      'POST {"after":"7"} application/json',
      "GET k",
      "GET k 7"
    ])
    expect((await fail(inHeader, "a\r\nb: c")).message).toBe("the header X-After has a line break or control character")
  })

  it("calls no function of the user's while the probe is only being built, and pipes", () => {
    const probe = HttpProbe.text(() => expect.unreachable(), { fromCursor: () => expect.unreachable() })
    expect(probe.pipe((self) => self)).toBe(probe)
  })

  it.each([
    ["/jobs/s3cret", {}, "the URL is only a path, which the client does not complete"],
    ["not a url s3cret", {}, "the URL is not a valid URL"],
    ["ftp://127.0.0.1/s3cret", {}, "the URL must start with http:// or https://"],
    ["", { headers: { a: "s3cret\r\nb: c" } }, "the header a has a line break or control character"],
    ["", { headers: { "a: s3cret": "" } }, "a header's name may hold only letters, digits and - _ . and the like"],
    ["", { headers: { "transfer-encoding": "s3cret" } }, "the request has an invalid header, method or body"],
    ["", { method: "GET /" }, "the method is not a single word"],
    ["", { trustOrigins: ["api.test"] }, "a trusted origin is not a valid URL"],
    ["", { maxBody: Number.NaN }, "maxBody must be zero or more"]
  ])("sends nothing for %j with %j", async (url, options, message) => {
    const api = await serve({ "*": done })
    const error = await (await connect()).fail(HttpProbe.text(url || api.url(), options))
    expect([error._tag, error.cause.reason, error.message]).toEqual(["Fatal", "request", message])
    expect(api.requests.length).toBe(0)
  })
})

// Effect 4 names them all by itself.
it.skipIf(onEffect4)("names every member of a union that the body does not fit", async () => {
  const api = await serve({ "*": [reply(200, { state: "paused" })] })
  const { ask } = await connect()
  const probe = HttpProbe.json(api.url(), Schema.Struct({ state: Schema.Literal("queued", "done") }))
  expect((await ask(probe)).message).toBe(
    'body.state does not fit the schema: Expected "queued" or "done", actual "paused"'
  )
})

it("an answer's latency counts its redirects", async () => {
  const server = scriptedHttp([{ status: 302, headers: { location: "/b" }, after: 300 }, { after: 200 }])
  const poll = Poller.until(HttpProbe.answer("http://api.test/a"), () => true)
  expect((await Effect.runPromise(inVirtualTime(Effect.provide(poll, server.layer)))).latency).toBe(500)
})
