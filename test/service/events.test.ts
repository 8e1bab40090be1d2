import { once } from "node:events"
import { connect } from "node:net"
import { expect, it } from "vitest"
import { reply, running, serve } from "../support/server.js"
import { embedded, settles, untilDone } from "./support.js"

it("is live, resumes from Last-Event-ID, and ends with the result", async () => {
  let state = "line\nbreak"
  const api = await serve({ "/j": [reply(503), (response) => reply(200, { state })(response)] })
  const { add, events } = await embedded()
  await add("a", { wait: api.url("/j"), ...untilDone, backoff: "10ms" })
  const live = await events("a")
  expect(live.response.headers.get("content-type")).toBe("text/event-stream")
  await expect.poll(() => live.seen.length).toBeGreaterThan(3)
  state = "done"
  const all = await live.ended
  expect(all.slice(0, 2)).toMatchObject([{ type: "failure", status: 503 }, { body: { state: "line\nbreak" } }])
  expect(all.at(-1)).toMatchObject({ type: "result", outcome: "done", attempts: all.length - 1 })
  expect(all.map((line) => line.id - all[0].id)).toEqual([...all.keys()])

  expect(await (await events("a", all[2].id)).ended).toEqual(all.slice(3))
  expect(await (await events("a", "junk")).ended).toEqual(all)
  expect((await events("a", all.at(-1).id)).response.status).toBe(204)
})

it("keeps the latest --keep-events, a feed's last page whole, and no huge reading", async () => {
  const page = reply(200, { events: Array.from({ length: 300 }, (_, id) => ({ id })) })
  const api = await serve({ "/j": running, "/page": page, "/huge": reply(200, { text: "x".repeat(100_000) }) })
  const { add, events, get } = await embedded({ keepEvents: 10 })
  const lines = async (id, poll) => {
    await add(id, poll)
    await expect.poll(() => get(id)).toHaveProperty("endedAt")
    return (await events(id)).ended
  }
  const watched = await lines("watch", { watch: api.url("/j"), interval: "0s", maxAttempts: 60 })
  expect(watched[0]).toMatchObject({ type: "gap", missed: watched[1].attempt - 1 })
  expect(watched.length).toBeGreaterThan(11)
  expect(watched.length).toBeLessThan(16)
  expect(watched.at(-2).attempt).toBe(60)
  expect(await lines("feed", { watch: api.url("/page"), items: "body.events", maxAttempts: 1 })).toHaveLength(301)
  const [reading, result] = await lines("huge", { wait: api.url("/huge") })
  expect([reading.body, reading.truncated, result.body.text.length]).toEqual([undefined, true, 100_000])
})

/** A feed of `pages` pages, which is empty until `source.open`. */
const backlog = async (pages, itemsOf) => {
  const source = { open: false }
  const api = await serve({
    "/feed": (response, { query }) => {
      const page = Number(query.get("page"))
      const body = page < pages ? { events: itemsOf(page), next: page + 1 } : { events: [], end: true }
      reply(200, source.open ? body : { events: [] })(response)
    }
  })
  const poll = {
    watch: api.url("/feed?page={cursor}"),
    items: "body.events",
    cursor: "body.next",
    until: "has(body.end)"
  }
  return { api, source, poll: { ...poll, startCursor: "0", interval: "20ms", for: "none" } }
}

const numbers = (count, from = 0) => Array.from({ length: count }, (_, n) => from + n)

it("holds a poll back for a reader that is connected, so that it misses nothing", async () => {
  const { source, poll } = await backlog(12, (page) => numbers(300, page * 300))
  const { add, events } = await embedded({ keepEvents: 10 })
  await add("feed", poll)
  const { ended } = await events("feed")
  source.open = true
  expect((await ended).map((line) => line.item ?? line.type)).toEqual([...numbers(3600), "result"])
})

it("tells a reader that was away how many lines it missed", async () => {
  const { source, poll } = await backlog(5, (page) => numbers(100, page * 100))
  const { add, events, reaches } = await embedded({ keepEvents: 100 })
  source.open = true
  await add("feed", poll)
  await reaches("feed", "done")
  const [gap, first] = await (await events("feed")).ended
  expect([gap, first.item]).toEqual([{ type: "gap", missed: 300, id: String(first.id - 1) }, 300])

  expect((await (await events("feed", String(gap.id - 7))).ended)[0]).toEqual({ ...gap, missed: 7 })
  expect((await (await events("feed", gap.id)).ended)[0]).toEqual(first)
})

it("drops a reader that stalls for 30 seconds, and the poll goes on", async () => {
  const { api, source, poll } = await backlog(24, (page) => [`${page}`.padEnd(1_000_000, "x")])
  const { add, clock, get, logs, origin, reaches } = await embedded({ keepEvents: 1 })
  await add("feed", poll)
  const socket = connect(new URL(origin).port, "127.0.0.1").on("error", () => {})
  socket.write("GET /polls/feed/events HTTP/1.1\r\nhost: localhost\r\n\r\n")
  await once(socket, "readable")
  source.open = true
  await settles(() => api.requests.length, 600)
  expect((await get("feed")).state).toBe("running")

  // Each skip is short enough to leave the reader's place held.
  await expect.poll(() => clock.skip("4 seconds") ?? logs.join()).toMatch(/took nothing for 30 seconds.*poll=feed/)
  await reaches("feed", "done")
  await once(socket.resume(), "close")
})

it("gives a line or a result of any length whole, whatever its characters", async () => {
  const { source, poll } = await backlog(1, () => [..."é😀x"].map((letter) => letter.repeat(1_200_000)))
  const text = "😀é".repeat(600_000)
  const api = await serve({ "/j": reply(200, { text }) })
  const { add, events } = await embedded()
  source.open = true
  await add("feed", poll)
  const items = (await (await events("feed")).ended).slice(0, -1)
  expect(items.map(({ item }) => [...new Set(item), [...item].length])).toEqual(
    [..."é😀x"].map((one) => [one, 1_200_000])
  )
  await add("long", { wait: api.url("/j") })
  expect((await (await events("long")).ended).at(-1).body.text === text).toBe(true)
})
