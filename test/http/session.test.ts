import { FetchHttpClient } from "@effect/platform"
import { Cause, Effect } from "effect"
import { HttpProbe, Poller } from "effect-poller"
import { Transport } from "effect-poller/node"
import { scriptedHttp, simulate } from "effect-poller/testing"
import { describe, expect, it } from "vitest"
import { connect, resolving, sent } from "../support/http.js"
import { done, freePort, reply, running, serve } from "../support/server.js"

const to = (status, location, headers) => reply(status, "", { location, ...headers })
const modified = "Tue, 15 Nov 1994 08:12:31 GMT"
const validators = { etag: 'W/"v1"', "last-modified": modified }

describe.each([
  ["the transport", Transport.layer({ env: {} })],
  ["a user's FetchHttpClient", FetchHttpClient.layer]
])("over %s", (_, layer) => {
  /** Makes `count` attempts with one probe. */
  const attempts = async (count, url, options) => {
    const { ask } = await connect(layer)
    const probe = HttpProbe.answer(url, options)
    const seen = []
    while (seen.length < count) seen.push(await ask(probe))
    return seen
  }

  describe("validators", () => {
    it("go back as they came, outlast a failure, and end with an answer that has none", async () => {
      const first = reply(202, "one", { ...validators, "x-step": "1" })
      const same = reply(304, "", { "x-step": "2", "content-length": 1e9 })
      const api = await serve({ "*": [first, reply(503), same, reply(200, "two"), reply(304)] })
      const seen = await attempts(5, api.url())
      expect(seen.map((answer) => answer.text)).toEqual(["one", undefined, "one", "two", "two"])
      expect([seen[2].status, seen[2].headers["x-step"]]).toEqual([202, "2"])
      expect(sent(api, "if-none-match")).toEqual([undefined, 'W/"v1"', 'W/"v1"', 'W/"v1"', undefined])
      expect(sent(api, "if-modified-since")[1]).toBe(modified)
    })

    it.each([
      ["a POST", 200, { method: "POST" }],
      ["an error page", 404, { statuses: { 404: "reading" } }]
    ])("are not sent for %s", async (_, status, options) => {
      const api = await serve({ "*": reply(status, "", validators) })
      await attempts(2, api.url(), options)
      expect([...sent(api, "if-none-match"), ...sent(api, "if-modified-since")]).toEqual(Array(4).fill(undefined))
    })

    it("go only to the URL that gave them", async () => {
      const api = await serve({ "/": [to(302, "/a"), to(302, "/a"), to(302, "/b")], "*": reply(200, "", validators) })
      await attempts(3, api.url())
      expect(sent(api, "if-none-match").map(Boolean)).toEqual([false, false, false, true, false, false])
    })

    it("are left out once if the file was read in the second that it was written", async () => {
      const at = (status, date) => reply(status, "", { ...validators, date })
      const later = modified.replace(":31", ":32")
      const api = await serve({ "*": [at(200, modified), at(304, modified), at(304, later), at(200, later)] })
      await attempts(5, api.url())
      expect(sent(api, "if-none-match").map(Boolean)).toEqual([false, true, true, false, true])
    })

    it("leave a 304 with nothing before it as a reading that is not ready", async () => {
      const api = await serve({ "*": reply(304) })
      const [answer] = await attempts(1, api.url(), { headers: { "If-None-Match": '"mine"' } })
      expect([answer.status, answer.ready]).toEqual([304, false])
    })
  })

  describe("redirects", () => {
    it.each([
      [301, "POST", "GET"],
      [302, "POST", "GET"],
      [303, "POST", "GET"],
      [303, "PUT", "GET"],
      [302, "PUT", "PUT"],
      [307, "POST", "POST"],
      [308, "POST", "POST"]
    ])("by %i turn %s into %s", async (status, method, then) => {
      const api = await serve({ "/v1/a": to(status, "b#part"), "/v1/b": done })
      const [answer] = await attempts(1, api.url("/v1/a"), { method, body: "[7]" })
      const [, next] = api.requests
      const payload = then === "GET" ? ["", undefined] : ["[7]", "application/json"]
      expect([next.method, next.body, next.headers["content-type"]]).toEqual([then, ...payload])
      expect(answer.url.href).toBe(api.url("/v1/b"))
    })

    it("keep HEAD after a 303", async () => {
      const api = await serve({ "/": to(303, "/b"), "/b": done })
      await attempts(1, api.url(), { method: "HEAD" })
      expect(api.requests.map(({ method }) => method)).toEqual(["HEAD", "HEAD"])
    })

    it("follow a Location in raw UTF-8", async () => {
      const api = await serve({ "/": to(302, Buffer.from("/café").toString("latin1")), "*": done })
      await attempts(1, api.url())
      expect(api.requests[1].path).toBe("/caf%C3%A9")
    })

    it("are followed ten times, and no more", async () => {
      const api = await serve({ "/ten": [...Array(10).fill(to(302, "/ten")), done], "/loop": to(302, "/loop") })
      expect((await attempts(1, api.url("/ten")))[0].status).toBe(200)
      const [error] = await attempts(1, api.url("/loop"))
      expect(error).toMatchObject({ _tag: "Fatal", message: "more than 10 redirects, so probably a loop" })
      expect(api.to("/loop").length).toBe(11)
    })

    it.each([
      [to(302, "ftp://127.0.0.1/"), "the redirect's Location must start with http:// or https://"],
      [to(302, "http://["), "the redirect's Location is not a valid URL"],
      [reply(302), "302"]
    ])("that lead nowhere are fatal (%#)", async (answer, message) => {
      const api = await serve({ "*": answer })
      expect((await attempts(1, api.url()))[0]).toMatchObject({ _tag: "Fatal", message })
    })

    it.each([[{ redirects: false }], [{ statuses: { 302: "reading" } }]])("are readings with %j", async (options) => {
      const api = await serve({ "*": to(302, "/b") })
      const [answer] = await attempts(1, api.url(), options)
      expect([answer.status, answer.headers.location, answer.ready]).toEqual([302, "/b", false])
    })

    it("take credentials and headers only to the first origin and to trusted ones", async () => {
      const other = await serve({ "*": (response) => to(302, api.url("/back"))(response) })
      const api = await serve({ "/": to(302, other.url()), "/back": done })
      const url = api.url().replace("//", "//ann:s3cret@")
      const headers = { "Private-Token": "s3cret", Cookie: "id=s3cret" }
      await attempts(1, url, { headers })
      await attempts(1, url, { headers, trustOrigins: [other.url("/any/path")] })
      for (const name of ["authorization", "private-token", "cookie"]) {
        expect(sent(api, name).map(Boolean)).toEqual([true, true, true, true])
        expect(sent(other, name).map(Boolean)).toEqual([false, true])
      }
    })

    it("make a POST unsafe to repeat once the server has taken it", async () => {
      const nowhere = `http://127.0.0.1:${await freePort()}`
      const api = await serve({ "/taken": to(303, nowhere), "/moved": to(307, nowhere) })
      expect((await attempts(1, api.url("/taken"), { method: "POST" }))[0].safeToRepeat).toBe(false)
      expect((await attempts(1, api.url("/moved"), { method: "POST" }))[0].safeToRepeat).toBe(true)
    })
  })

  describe("cookies", () => {
    const sets = (...lines) => reply(200, "", { "set-cookie": lines })

    it("are kept on request, from failures too, by their path and expiry", async () => {
      const replies = [
        sets("a=1; Expires=Fri, 01 Jan 2100 00:00:00 GMT", "b=2", "c=3; Path=/other", "d=4; Domain=else.test"),
        reply(503, "", { "set-cookie": "a=; Max-Age=0" }),
        running
      ]
      const api = await serve({ "*": replies })
      await attempts(3, api.url("/on"), { cookies: true, headers: { cookie: "mine=0" } })
      await attempts(2, api.url("/off"))
      expect(sent(api, "cookie")).toEqual(["mine=0", "mine=0; a=1; b=2", "mine=0; b=2", undefined, undefined])
    })

    it("follow a redirect to their own host only", async () => {
      resolving({ "else.test": ["127.0.0.1"] })
      const api = await serve({
        "/": to(302, "/b", { "set-cookie": "id=1" }),
        "/b": (response) => to(302, `http://else.test:${api.port}/c`)(response),
        "/c": done
      })
      await attempts(1, api.url(), { cookies: true })
      expect(sent(api, "cookie")).toEqual([undefined, "id=1", undefined])
    })

    it("are 180 at most, the newest", async () => {
      const many = Array.from({ length: 200 }, (_, at) => `c${at}=1`)
      const api = await serve({ "*": [sets(...many), done] })
      await attempts(2, api.url(), { cookies: true })
      expect(sent(api, "cookie")[1]).toBe(many.slice(20).join("; "))
    })
  })
})

describe("a hint on a redirect", () => {
  const timeline = (headers, replies) => {
    const client = scriptedHttp([{ status: 302, headers: { location: "/b", ...headers } }, ...replies])
    const poll = Poller.until(HttpProbe.status("http://api.test/a"), (status) => status === 200)
    return Effect.runPromise(simulate(Effect.provide(poll, client.layer)))
  }

  it("holds back the redirected request if it is Retry-After, off the attempt's time", async () => {
    expect(await timeline({ "retry-after": "45" }, [200])).toMatchObject({ attempts: [0], end: 45 })
  })

  it("holds back the next poll if it is any other", async () => {
    expect(await timeline({ "x-poll-interval": "45" }, [202, 200])).toMatchObject({ attempts: [0, 45], end: 45 })
  })

  it("ends the poll at once if it lies past the deadline", async () => {
    const { end, exit } = await timeline({ "retry-after": "600" }, [200])
    expect([end, Cause.squash(exit.cause)._tag]).toEqual([0, "TimedOut"])
    expect(Cause.squash(exit.cause).message).toContain("Retry-After")
  })
})
