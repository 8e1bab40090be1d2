import { Clock, Effect } from "effect"
import { expect, it } from "vitest"
import { HttpProbe, Poller } from "../src/index.js"
import { inVirtualTime, scriptedHttp } from "../src/testing.js"
import { busy, play, wait } from "./support/virtual.js"

it("scripts a server", async () => {
  const slowDown = { status: 429, headers: { "retry-after": "20" } }
  const server = scriptedHttp([
    "refused",
    "reset",
    slowDown,
    "hang",
    { body: "no", after: "2 seconds" },
    { body: { ok: 1 } }
  ])
  const probe = HttpProbe.text("http://ci.test/7?a=b", { headers: { "x-team": "red" }, body: "é=1" })
  const run = await play(
    Effect.provide(
      Poller.until(probe, (text) => text !== "no"),
      server.layer
    )
  )
  expect(run).toMatchObject({ attempts: [0, 1, 3, 23, 61, 68], value: '{"ok":1}' })
  expect(server.requests).toMatchObject(
    Array(6).fill({ method: "POST", url: "http://ci.test/7?a=b", body: "é=1", headers: { "x-team": "red" } })
  )
})

it("scripts each path, and answers 404 elsewhere", async () => {
  const { layer } = scriptedHttp({ "/a": [202, 204], "/b": [201] })
  const status = (path) =>
    Poller.until(HttpProbe.status(`http://ci.test${path}`, { statuses: { 404: "reading" } }), () => true)
  const { value } = await play(Effect.provide(Effect.forEach(["/a", "/b", "/a", "/a", "/c"], status), layer))
  expect(value).toEqual([202, 201, 204, 204, 404])
})

it("refuses an empty script", async () => {
  expect((await wait([])).defect.message).toBe("a script needs at least one step")
})

it("repeats jitter by its seed", async () => {
  const [first, again, other] = await Promise.all([1, 1, 2].map((seed) => wait([busy], { maxAttempts: 5 }, seed)))
  expect(again.attempts).toEqual(first.attempts)
  expect(other.attempts).not.toEqual(first.attempts)
})

it("wakes sleepers by time, and equals in the order that they came", async () => {
  const woken = []
  const sleeper = ([name, millis]) =>
    Effect.delay(
      Effect.map(Clock.currentTimeMillis, (now) => woken.push(name + now)),
      millis
    )
  await Effect.runPromise(
    inVirtualTime(Effect.forEach(Object.entries({ a: 9, b: 2, c: 9, d: 0 }), sleeper, { concurrency: 4 }))
  )
  expect(woken).toEqual(["d0", "b2", "a9", "c9"])
})
