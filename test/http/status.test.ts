import { describe, expect, it } from "vitest"
import { Answer } from "../../src/internal/http/Answer.js"
import { failureOf, isReading, isRedirect, judgeRefusal } from "../../src/internal/http/classify/statusTable.js"
import { Secrets } from "../../src/internal/http/secrets.js"

const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at)
const every = range(100, 999)
const now = Date.UTC(2030, 0, 1)
const later = { "retry-after": "7" }
const spent = { "x-ratelimit-remaining": "0", "x-ratelimit-reset": "9" }

const meaningOf = (status, headers) =>
  isReading(status) ? "reading" : judgeRefusal({ status, headers, text: "" }, now).meaning
const meaning = (wanted, headers) => every.filter((status) => meaningOf(status, headers) === wanted)
const failure = (status, kind, headers = {}, body = "") =>
  failureOf(new Answer(status, headers, Buffer.from(body), new URL("http://api.test"), new Secrets()), now, kind)

describe("the status table", () => {
  const readings = [...range(200, 299), 304]
  const passing = [408, 425, 429, 500, 502, 503, 504, ...range(506, 599)]

  it.each([
    ["no hint", {}, passing],
    ["Retry-After", later, [403, ...passing]],
    ["a spent quota", spent, [403, ...passing]],
    ["a spent quota with no reset", { "x-ratelimit-remaining": "0" }, [403, ...passing]],
    ["a quota with some left", { ...spent, "x-ratelimit-remaining": "1" }, passing],
    ["a Retry-After that is junk", { "retry-after": "soon" }, passing],
    ["X-Poll-Interval", { "x-poll-interval": "60" }, passing]
  ])("classes every status, with %s", (_, headers, retryable) => {
    expect(meaning("reading", headers)).toEqual(readings)
    expect(meaning("retryable", headers)).toEqual(retryable)
    expect(meaning("fatal", headers)).toEqual(every.filter((status) => ![...readings, ...retryable].includes(status)))
  })

  it("follows a 3xx that has a Location, unless it is a 304 or names a proxy", () => {
    expect(every.filter((status) => isRedirect(status, { location: "/b" }))).toEqual([300, 301, 302, 303, 307, 308])
    expect(every.filter((status) => isRedirect(status, {}))).toEqual([])
  })
})

describe("a failure", () => {
  it.each([
    ["fatal", "Fatal"],
    ["retryable", "Retryable"]
  ])("that is %s gives the status, a piece of the body and the answer", (kind, _tag) => {
    const { cause, message, _tag: tag } = failure(503, kind, {}, "back\nsoon")
    expect([tag, message]).toEqual([_tag, "503 Service Unavailable: back soon"])
    expect([cause.reason, cause.message, cause.answer.status]).toEqual(["status", message, 503])
  })

  it.each([
    ["fatal", {}, range(400, 499)],
    ["retryable", {}, [401, 429]],
    ["retryable", later, [401, 403, 429, 503]],
    ["retryable", spent, [401, 403, 429]]
  ])("that is %s, with %j, is safe to repeat only if the server cannot have acted", (kind, headers, safe) => {
    expect(every.filter((status) => failure(status, kind, headers).safeToRepeat)).toEqual(safe)
  })

  it("holds other polls back only on a 429", () => {
    expect(every.filter((status) => failure(status, "retryable", later).throttled)).toEqual([429])
  })

  it.each([
    [{}, undefined],
    [later, 7000],
    [spent, 9000],
    [{ "retry-after": "Tue, 01 Jan 2030 00:01:00 GMT" }, 60_000]
  ])("takes its floor from %j", (headers, millis) => {
    expect(failure(500, "retryable", headers).retryAfter).toBe(millis)
  })
})
