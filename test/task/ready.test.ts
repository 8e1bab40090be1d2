import { HttpClient } from "@effect/platform"
import { Effect } from "effect"
import { scriptedHttp, simulate } from "effect-poller/testing"
import { expect, it } from "vitest"
import { decodePoll } from "../../src/app/config/pollSpec.js"
import { prepare } from "../../src/app/kinds/kindTable.js"
import { makeHost } from "../../src/app/task/host.js"

/** Runs a `ready` poll on a scripted server, in virtual time. */
const timelineOf = (replies, options) =>
  Effect.gen(function* () {
    const server = scriptedHttp(replies)
    const client = yield* Effect.provide(HttpClient.HttpClient, server.layer)
    const poll = yield* decodePoll({ ready: "http://app.test/", ...options }, "api")
    const [task] = yield* prepare(poll, yield* makeHost({ env: {}, wrapClient: () => client }))
    const { exit, attempts, end } = yield* simulate(
      Effect.provide(task.run({ onLine: () => Effect.void }), task.network)
    )
    return { ...exit.value, attempts, end, methods: server.requests.map(({ method }) => method).join(" ") }
  }).pipe(Effect.scoped, Effect.runPromise)

const busy = (status, seconds) => ({ status, headers: { "retry-after": String(seconds) } })

it.each([
  ["any failure keeps the pace", ["refused", "reset", 401, 429, 500, 200], {}, [0, 0.25, 0.5, 0.75, 1, 1.25]],
  ["bare numbers are milliseconds", [500, 200], { delay: 100, interval: "2000" }, [0.1, 2.1]],
  ["a slow check skips slots", [{ status: 500, after: "600 millis" }, 200], {}, [0, 0.75]],
  ["Retry-After is obeyed", [busy(503, 2), busy(429, 3), busy(404, 1), 200], {}, [0, 2, 5, 6]],
  ["there is no deadline", [500, 200], { interval: "30d" }, [0, 2_592_000]],
  ["httpTimeout cuts a check short", ["hang", 200], { httpTimeout: 1000 }, [0, 1]],
  ["an unanswered request is given up ever later", ["hang", "hang", { after: "100 seconds" }], {}, [0, 30, 90]],
  ["statusCodes replaces 2xx", [200, 429], { statusCodes: "400-499" }, [0, 0.25]],
  ["reverse ends at a failure", [200, 200, "refused"], { reverse: true }, [0, 0.25, 0.5]],
  ["reverse does not take silence for absence", ["hang", 503], { reverse: true }, [0, 30]]
])("%s", async (_, replies, options, attempts) => {
  expect(await timelineOf(replies, options)).toMatchObject({ outcome: "done", attempts })
})

it.each([
  [[404, 200], {}, "HEAD GET"],
  [[405, 503, 501, 200], {}, "HEAD GET HEAD GET"],
  [[403, 200], {}, "HEAD HEAD"],
  [[404], { statusCodes: 404 }, "HEAD"],
  [[404, 200], { ready: "http-get://app.test/" }, "GET GET"],
  [[405, 200, 503], { reverse: true }, "HEAD GET HEAD"]
])("answers %j under %j are asked for by %s", async (replies, options, methods) => {
  expect(await timelineOf(replies, options)).toMatchObject({ outcome: "done", methods })
})

it("ends at the deadline, or at once if Retry-After lies past it", async () => {
  expect(await timelineOf([401], { timeout: 1000 })).toMatchObject({ outcome: "timeout", end: 1, status: 401 })
  expect(await timelineOf([busy(503, 60)], { timeout: 1000 })).toMatchObject({ outcome: "timeout", end: 0 })
})

it.each(["done.txt", "command:true", "socket:/run/a.sock", "HTTP-get://Unix:/run/a.sock:/"])(
  "keeps %s from the API",
  (ready) => {
    expect(decodePoll({ ready }, "api").left.message).toContain("not on the network")
  }
)
