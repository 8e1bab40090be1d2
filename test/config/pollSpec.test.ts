import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { Either } from "effect"
import { describe, expect, it } from "vitest"
import { decodePoll } from "../../src/app/config/pollSpec.js"
import { scratch } from "../support/scratch.js"
import { refusal, url } from "../task/support.js"

const decoded = (options) => Either.getOrThrow(decodePoll({ wait: url, ...options }, "local")).options

it.each([
  [
    { timeout: "None", interval: "1.5m" },
    { timeout: Infinity, interval: 90_000 }
  ],
  [
    { maxRetries: "0", maxAttempts: 3, maxBody: "1KiB" },
    { maxRetries: 0, maxAttempts: 3, maxBody: 1024 }
  ],
  [
    { cookies: "yes", insecure: 0, http2: null },
    { cookies: true, insecure: false }
  ],
  [{ retryStatus: [404, "409-410"] }, { retryStatus: [404, 409, 410] }],
  [
    { request: "PUT", data: { a: [1] } },
    { method: "PUT", data: '{"a":[1]}' }
  ],
  [{ header: ["A: 1", "a:2", "B: x:y"] }, { headers: { a: "1, 2", b: "x:y" } }],
  [{ headers: { "X-Version": 2 } }, { headers: { "x-version": "2" } }],
  [{ wakeWebhook: "[::1]:9000/in" }, { wakeWebhook: { host: "::1", port: 9000, path: "/in" } }],
  [{ wakeWebhook: 9000 }, { wakeWebhook: { host: "127.0.0.1", port: 9000, path: "/" } }]
])("reads %j", (given, expected) => {
  expect(decoded(given)).toEqual(expected)
})

it("gives JSON that decodes to the same poll", () => {
  const poll = Either.getOrThrow(decodePoll({ job: url, header: "A: 1", interval: "1s", data: { a: 1 } }, "local"))
  expect(Either.getOrThrow(decodePoll(JSON.parse(JSON.stringify(poll.json)), "local")).options).toEqual(poll.options)
})

describe("a mistake is named", () => {
  it.each([
    [{ intervall: "1s" }, "intervall: unknown key; did you mean interval?"],
    [{ "max-retries": 1 }, "did you mean maxRetries?"],
    [{ constructor: 1 }, "constructor: unknown key"],
    [{ rate: "1/s" }, "belongs under limits"],
    [{ job: url }, "job: cannot go with wait"],
    [{ wait: [] }, "wait: must be a URL"],
    [{ wait: "localhost:3000" }, "must start with http://"],
    [{ wait: "command: " }, "has nothing after it"],
    [{ wait: `${url}/\${UNSET}` }, "wait: the variable UNSET is not set"],
    [{ wait: `${url}/\${toString}` }, "the variable toString is not set"],
    [{ items: "body" }, "items: does not apply to wait"],
    [{ timeout: 600 }, 'timeout: "600" needs a unit'],
    [{ timeout: "0s" }, "none means no limit"],
    [{ interval: ["1s"] }, "interval: must be a duration"],
    [{ maxAttempts: 0 }, 'maxAttempts: "0" is not a whole number of 1 or more'],
    [{ cookies: "maybe" }, "neither true nor false"],
    [{ method: "GET /" }, "method: is not one word"],
    [{ headers: "no colon" }, '"Name: value"'],
    [{ headers: { a: "1\r\nb: 2" } }, "line break"],
    [{ until: "body.state = 1" }, "until: syntax error"],
    [{ until: "item.id == 1" }, "item"],
    [{ fixedRate: true, maxInterval: "1m" }, "fixedRate: cannot go with --max-interval: each sets the pace"],
    [{ interval: "2s", maxInterval: "1s" }, "shorter than --interval"],
    [{ paceByProgress: true }, "needs --progress"],
    [{ user: "a:b", tokenCommand: "true" }, "Authorization"],
    [{ oauthTokenUrl: url, oauthClientId: "a" }, "needs --oauth-client-secret"],
    [{ wait: [url, url], output: "out" }, "several"],
    [{ output: "/no/such/folder/out" }, "output: Cannot write"],
    [{ data: "@/no/such/file" }, "data: Cannot read /no/such/file: it does not exist"],
    [{ cacert: "/no-such.pem" }, "cacert: Cannot read /no-such.pem"],
    [{ trustOrigin: "example.test" }, "trustOrigin: is not a valid URL"],
    [{ notify: "mailto:x" }, "notify: must start with http"],
    [{ wakeWs: "nowhere" }, "wakeWs: must be a ws://"],
    [{ proxy: "socks5://127.0.0.1:1" }, "proxy"]
  ])("%j", async (options, message) => {
    expect(await refusal({ wait: url, ...options })).toContain(message)
  })

  it.each([
    [null, "must be a map"],
    [{}, "needs one of wait"],
    [{ watch: url, cursor: "body.next" }, "needs {cursor} in the URL"],
    [{ watch: url, id: "item.id" }, "needs --items"],
    [{ job: [url, url] }, "a job has one URL"],
    [{ job: url, resultFrom: "here" }, "must be one of auto, original"]
  ])("%j", async (json, message) => {
    expect(await refusal(json)).toContain(message)
  })

  it("in a file that is not a certificate", async () => {
    const cacert = join(scratch(), "ca.pem")
    writeFileSync(cacert, "hello")
    expect(await refusal({ wait: url, cacert })).toMatch(/certificate/i)
  })

  it.each([
    { headers: { a: ["s3cret"] } },
    { headers: "s3cret" },
    { headers: { a: "${LINES}" } },
    { user: { password: "s3cret" } },
    { wait: "http://ann:s3cret@" },
    { proxy: "ftp://ann:s3cret@127.0.0.1" }
  ])("without the secret in %j", async (options) => {
    expect(await refusal({ wait: url, ...options }, { env: { LINES: "s3cret\nb: 2" } })).toMatch(/^(?!.*s3cret).+/s)
  })
})

describe("a poll from the API", () => {
  it.each([
    { wait: "command:true" },
    { wait: "file:/etc/hostname" },
    { wait: [url, url] },
    { wait: `${url}?k=\${HOME}` },
    { wait: url, header: "A: ${HOME}" },
    { wait: url, notify: "http://hook.test/${HOME}" },
    { wait: url, data: "@/etc/hostname" },
    { wait: url, wakeWebhook: 9000 },
    ...["tokenCommand", "cacert", "cert", "unixSocket", "output", "state", "history"].map((key) => ({
      wait: url,
      [key]: "x"
    }))
  ])("cannot be %j", async (json) => {
    expect(await refusal(json, { from: "api" })).toContain("a poll sent through the API cannot")
  })

  it("may have what stays on the network", async () => {
    const json = { job: url, user: "a:b", data: '{"text":"${not a variable here}"}', notify: url, state: null }
    expect(await refusal(json, { from: "api" })).toBeUndefined()
  })
})

it("reads curl's header with an empty value", () => {
  const { options } = Either.getOrThrow(decodePoll({ wait: url, headers: ["X-Empty;"] }, "local"))
  expect(options.headers).toEqual({ "x-empty": "" })
})
