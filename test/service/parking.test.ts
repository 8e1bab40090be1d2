import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { expect, it } from "vitest"
import { decodePoll } from "../../src/app/config/pollSpec.js"
import { kindOf } from "../../src/app/kinds/kindTable.js"
import { isParkable, parkedUntil, roomInLane, spread } from "../../src/app/service/engine/parking.js"
import { laneOf } from "../../src/app/service/storage/format.js"
import { hang, reply, running, serve } from "../support/server.js"
import { embedded, feedPoll, settles } from "./support.js"

const url = "http://api.test/"

it.each([
  [true, { watch: url, interval: "1m", changes: true, cookies: true, headers: { a: "b" } }],
  [true, { wait: url, until: "true", notify: url, hold: null }],
  [true, { watch: url, notify: url, healthy: "true" }],
  [false, { watch: url, notify: url }],
  [false, { watch: url, maxInterval: "1h" }],
  [false, { watch: url, fixedRate: true }],
  [false, { watch: url, wakeSse: url }],
  [false, { watch: url, data: "@body.json" }],
  [false, { wait: url, hold: "1m" }],
  [false, { wait: url, stall: "1m" }],
  [false, { job: url }],
  [false, { ready: url }]
])("parking is %s for %j", async (parkable, json) => {
  const poll = Either.getOrThrow(decodePoll(json, "local"))
  expect(isParkable(poll, await Effect.runPromise(kindOf(poll.kind)))).toBe(parkable)
})

it("parks for a pause of 10 seconds or more, but not up to the deadline", () => {
  const until = (nextAt, deadlineAt) => parkedUntil({ parkable: true, nextAt, deadlineAt }, 0)
  expect([until(9999), until(10_000), until(60_000, 70_001), until(60_000, 70_000)]).toEqual([
    undefined,
    10_000,
    60_000,
    undefined
  ])
})

it("spreads overdue polls over a minute, their own pause or half their time, whichever is least", () => {
  const latest = (summary) =>
    Math.max(...Array.from({ length: 20_000 }, (_, n) => spread({ recent: [], ...summary }, 0, n * 5)))
  expect(spread({ recent: [] }, 0, 15)).toBe(15)
  expect([{}, { nextAt: -1000, recent: [[-6000]] }, { deadlineAt: 8000 }, { deadlineAt: -1 }].map(latest)).toEqual([
    59_995, 4995, 3995, 0
  ])
})

/** A service whose first lane is full, so that it parks the polls that `put` adds. */
const crowded = async (api) => {
  const ids = Array.from({ length: 5000 }, (_, n) => `p${n}`).filter((id) => laneOf(id) === 0)
  const service = await embedded()
  const filler = { watch: api.url("/filler"), delay: "30d", for: "none" }
  await Promise.all(ids.splice(0, roomInLane).map((id) => service.add(id, filler)))
  const parkings = () => service.logs.filter((line) => line.includes("ended: interrupted")).length
  const put = async (poll) => {
    const [id, before] = [ids.pop(), parkings()]
    await service.add(id, { interval: "1m", for: "none", ...poll })
    await expect.poll(parkings).toBe(before + 1)
    return id
  }
  /** Lets a minute pass, in which `count` polls are started and parked again. */
  const round = async (count) => {
    const before = parkings()
    service.clock.skip("1 minute")
    await expect.poll(parkings).toBe(before + count)
  }
  return { ...service, put, round }
}

it("brings a parked poll back with its cursor, backoff, validators, cookies and last answer", async () => {
  const api = await serve({
    "/feed": (response, { query }) => reply(200, { events: [], next: `${query.get("since")}x` })(response),
    "/down": reply(503),
    "/tagged": [reply(200, { n: 1 }, { etag: '"1"' }), reply(304)],
    "/cookie": [reply(200, "", { "set-cookie": "a=b" }), running],
    "/same": running
  })
  const { call, events, get, put, round } = await crowded(api)
  await put(feedPoll(api))
  const down = await put({ watch: api.url("/down"), backoff: "30s" })
  const tagged = await put({ watch: api.url("/tagged") })
  await put({ watch: api.url("/cookie"), cookies: true })
  const same = await put({ watch: api.url("/same"), changes: true })
  await round(5)
  await round(5)

  expect(api.to("/feed").map(({ query }) => query.get("since"))).toEqual(["", "x", "xx"])
  expect(await get(down)).toMatchObject({ attempts: 3, retries: 3, heldBy: "backoff" })
  expect(api.to("/tagged").map(({ headers }) => headers["if-none-match"])).toEqual([undefined, '"1"', '"1"'])
  expect((await get(tagged)).last).toMatchObject({ attempt: 3, status: 200, body: { n: 1 } })
  expect(api.to("/cookie").map(({ headers }) => headers.cookie)).toEqual([undefined, "a=b", "a=b"])
  const { seen, ended } = await events(same)
  await expect.poll(() => seen.length).toBe(1)
  await call("DELETE", `/polls/${same}`)
  expect([(await ended).length, api.to("/same").length]).toEqual([1, 3])
})

it("wakes, pauses, deletes and times out a parked poll as any other", async () => {
  const api = await serve({ "*": running })
  const { call, clock, get, put, reaches, round } = await crowded(api)
  const [woken, paused, deleted] = [
    await put({ watch: api.url("/woken") }),
    await put({ watch: api.url("/paused") }),
    await put({ watch: api.url("/deleted") })
  ]
  const waits = await put({ wait: api.url("/waits"), until: "false", for: undefined, timeout: "90s" })
  expect((await call("POST", `/polls/${woken}/wake`)).status).toBe(202)
  await expect.poll(() => get(woken)).toHaveProperty("attempts", 2)
  await call("PATCH", `/polls/${paused}`, { paused: true })
  await call("DELETE", `/polls/${deleted}`)
  await round(1)
  await expect.poll(() => get(waits)).toHaveProperty("attempts", 2)
  expect(["/woken", "/paused", "/deleted"].map((path) => api.to(path).length)).toEqual([3, 1, 1])
  clock.skip("30 seconds")
  expect((await reaches(waits, "timeout")).result.body).toEqual({ state: "running" })
})

it("parks a monitor, but not while it has an alert to send", async () => {
  let answer = () => {}
  const held = (response) => {
    answer = () => reply(204)(response)
  }
  const api = await serve({ "/health": [running, reply(503)], "/hook": held })
  const { call, clock, get, put, round } = await crowded(api)
  const id = await put({ watch: api.url("/health"), healthy: "status == 200", downAfter: 2, notify: api.url("/hook") })
  await round(1)
  clock.skip("1 minute")
  await expect.poll(() => api.to("/hook").length).toBe(1)
  answer()
  await settles(() => 0)
  await round(1)
  expect(await get(id)).toMatchObject({ health: "down", trail: ".xxx" })
  expect([(await call("GET", `/polls/${id}/uptime`)).body.outages.length, api.to("/hook").length]).toEqual([1, 1])
})

it("sends what a poll owes as soon as it has restarted, however far off its next attempt is", async () => {
  const api = await serve({ "/health": reply(503), "/hook": [hang, reply(204)] })
  const { add, again } = await crowded(api)
  // Its id is in the first lane, and after those that fill it.
  const id = Array.from({ length: 5000 }, (_, n) => `z${n}`).find((id) => laneOf(id) === 0)
  await add(id, { watch: api.url("/health"), healthy: "false", downAfter: 1, interval: "1h", notify: api.url("/hook") })
  await expect.poll(() => api.to("/hook").length).toBe(1)
  await again()
  await expect.poll(() => api.to("/hook").length).toBe(2)
})

it("starts a poll that was parked before a restart when it is due, and not before", async () => {
  const api = await serve({ "*": running })
  const first = await crowded(api)
  const id = await first.put({ watch: api.url("/j") })
  const { clock, get } = await first.again()
  expect(await settles(() => api.requests.length)).toBe(1)
  clock.skip("1 minute")
  await expect.poll(() => get(id)).toHaveProperty("attempts", 2)
})
