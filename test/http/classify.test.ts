/** `classify`, against the real clients. */
import { DynamoDBClient, ListTablesCommand } from "@aws-sdk/client-dynamodb"
import { FetchHttpClient, HttpApi, HttpApiClient, HttpApiEndpoint, HttpApiGroup, HttpClient } from "@effect/platform"
import { request as octokit } from "@octokit/request"
import axios from "axios"
import { Effect, Schema } from "effect"
import { HttpProbe } from "effect-poller"
import got from "got"
import ky from "ky"
import OpenAI from "openai"
import { describe, expect, it } from "vitest"
import { freePort, reply, reset, serve } from "../support/server.js"
import { onEffect4 } from "../support/virtual.js"

// The SDK warns that its later versions will need a later Node.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true"

/** Rejects with the Effect's own error. */
const settled = (effect) =>
  effect
    .pipe(
      Effect.provide(FetchHttpClient.layer),
      Effect.match({ onSuccess: (value) => ({ value }), onFailure: (error) => ({ error }) }),
      Effect.runPromise
    )
    .then(({ value, error }) => (error ? Promise.reject(error) : value))
const api = () =>
  HttpApi.make("api").add(HttpApiGroup.make("jobs").add(HttpApiEndpoint.get("one", "/").addSuccess(Schema.Unknown)))
const credentials = { accessKeyId: "test", secretAccessKey: "test" }

const clients = {
  fetch: (url) => fetch(url),
  "fetch, with the response thrown": (url) =>
    fetch(url).then((response) => (response.ok ? response : Promise.reject(response))),
  "Effect's client": (url) => settled(HttpClient.get(url)),
  "Effect's client with filterStatusOk": (url) =>
    settled(Effect.flatMap(HttpClient.HttpClient, (client) => HttpClient.filterStatusOk(client).get(url))),
  HttpApiClient: (baseUrl) =>
    settled(Effect.flatMap(HttpApiClient.make(api(), { baseUrl }), (client) => client.jobs.one())),
  axios: (url) => axios.get(url, { proxy: false }),
  "axios that does not throw": (url) => axios.get(url, { proxy: false, validateStatus: null }),
  "axios inside Effect.tryPromise": (url) => settled(Effect.tryPromise(() => axios.get(url, { proxy: false }))),
  ky: (url) => ky(url, { retry: 0 }),
  got: (url) => got(url, { retry: { limit: 0 } }),
  "got that does not throw": (url) => got(url, { retry: { limit: 0 }, throwHttpErrors: false }),
  Octokit: (baseUrl) => octokit("GET /", { baseUrl }),
  "the AWS SDK": (endpoint) =>
    new DynamoDBClient({ endpoint, credentials, region: "local", maxAttempts: 1, defaultsMode: "standard" }).send(
      new ListTablesCommand({})
    ),
  "the OpenAI SDK": (baseURL) => new OpenAI({ baseURL, apiKey: "test", maxRetries: 0 }).batches.retrieve("7")
}

const now = Date.UTC(2030, 0, 1)
const classified = (call) =>
  call.then(
    (value) => HttpProbe.classify(value, { thrown: false, now }),
    (error) => HttpProbe.classify(error, { thrown: true, now })
  )
/** An error body in which each client finds what it looks for. */
const saying = (code, message) => ({ __type: code, message, error: { code, message } })

// Effect 4 describes an API in another way.
describe.each(Object.entries(clients).filter(([name]) => !(onEffect4 && name === "HttpApiClient")))("%s", (_, call) => {
  const after = async (answer) => classified(call((await serve({ "*": answer })).origin))

  it.each([
    [
      reply(401, saying("Denied", "who are you")),
      { meaning: "fatal", message: expect.stringMatching(/^401 Unauthorized: .*who are you/) }
    ],
    [reply(503, saying("Busy", "later")), { meaning: "retryable", safeToRepeat: false }],
    [
      reply(429, {}, { "retry-after": "7" }),
      { meaning: "retryable", retryAfter: 7000, throttled: true, safeToRepeat: true }
    ],
    [reply(403, saying("ThrottlingException", "slow down")), { meaning: "retryable", throttled: true }],
    [
      reply(403, saying("Forbidden", "You have exceeded a secondary rate limit")),
      { meaning: "retryable", retryAfter: 60_000 }
    ],
    [reply(429, saying("insufficient_quota", "no credit")), { meaning: "fatal" }],
    [reset, { meaning: "retryable", message: "connection reset", safeToRepeat: false }]
  ])("is read by the tables (%#)", async (answer, expected) => expect(await after(answer)).toMatchObject(expected))

  it("is no failure when it succeeds", async () => {
    expect((await after(reply(200, { status: 404, headers: {} })))?.meaning ?? "reading").toBe("reading")
  })

  it("is safe to repeat when it never connected", async () => {
    const said = await classified(call(`http://127.0.0.1:${await freePort()}`))
    expect(said).toEqual({ meaning: "retryable", message: "connection refused", safeToRepeat: true })
  })
})

it("judges an error that an HttpApi declares by its status", async () => {
  const { HttpApiError, HttpApiSchema } = await (onEffect4 ? import("effect4/http-api") : import("@effect/platform"))
  const status = onEffect4 ? { httpApiStatus: 409 } : HttpApiSchema.annotations({ status: 409 })
  const { TaggedError, String: Text } = onEffect4 ? await import("effect4/Schema") : Schema
  class Clash extends TaggedError<Clash>()("Clash", { message: Text }, status) {}
  const errors = [new HttpApiError.NotFound(), new HttpApiError.ServiceUnavailable(), new Clash({ message: "taken" })]
  expect(await Promise.all(errors.map((error) => classified(Promise.reject(error))))).toMatchObject([
    { meaning: "fatal", message: expect.stringMatching(/^404 Not Found/) },
    { meaning: "retryable" },
    { meaning: "fatal", message: "409 Conflict: Clash: taken" }
  ])
})

it("gives a reading's floor, and leaves every body to be read", async () => {
  const server = await serve({ "*": [reply(200, "a", { "x-poll-interval": "9" }), reply(404, "b")] })
  const responses = [await fetch(server.url()), await fetch(server.url())]
  expect(await Promise.all(responses.map((response) => HttpProbe.classify(response)))).toEqual([
    { meaning: "reading", message: "200", retryAfter: 9000 },
    { meaning: "fatal", message: "404 Not Found: b", safeToRepeat: true }
  ])
  expect(await Promise.all(responses.map((response) => response.text()))).toEqual(["a", "b"])
})

it("does without a body that never ends, or has been read", async () => {
  const server = await serve({ "*": [(response) => response.writeHead(404).write("."), reply(410, "gone")] })
  const [endless, read] = [await fetch(server.url()), await fetch(server.url())]
  await read.text()
  expect((await HttpProbe.classify(endless)).message).toBe("404 Not Found")
  expect((await HttpProbe.classify(read)).message).toBe("410 Gone")
})

it.each([
  ["axios", (url, headers) => axios.get(url, { headers, proxy: false })],
  ["ky", (url, headers) => ky(url, { headers })],
  ["got", (url, headers) => got(url, { headers })]
])("masks what %s sent, if the server echoes it", async (_, call) => {
  const server = await serve({
    "*": (response) => reply(401, `${response.req.url} ${response.req.headers.authorization}`)(response)
  })
  const { message } = await classified(call(server.url("/?key=s3cret-1"), { authorization: "Bearer s3cret-2" }))
  expect(message).toBe("401 Unauthorized: /?key=*** ***")
})

it.each([undefined, null, 404, "text", { status: 404, headers: {} }, new Error("a bug"), { status: 1 }])(
  "says nothing of the value %j",
  (value) => expect(HttpProbe.classify(value, { thrown: false, now })).toBeUndefined()
)

it.each([
  undefined,
  "text",
  new TypeError("x is not a function"),
  Object.assign(new Error("exit"), { status: 1 }),
  Object.assign(new Error("no file"), { code: "ENOENT", syscall: "open", path: "a" })
])("says nothing of the error %s", (error) => expect(HttpProbe.classify(error, { thrown: true, now })).toBeUndefined())
