import { details, job, limits, Retryable, TimedOut, until, watch } from "effect-poller/promise"
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest"
import { fakePage } from "../support/page.js"
import { after, at, collect, ending, script } from "./support.js"

const paused = { pauseWhenHidden: true, interval: 5000, backoff: { base: 30_000, jitter: "none" } }
const down = new Error("down")
const busy = new Retryable({ message: "busy", retryAfter: 20_000 })

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

it("does nothing outside a browser", async () => {
  const read = script(0, 0, 1)
  await ending(until(read, paused))
  expect(read.times).toEqual([0, 5000, 10_000])
})

describe("in a page", () => {
  let page: ReturnType<typeof fakePage>
  beforeEach(() => {
    page = fakePage()
  })
  afterEach(() => expect(page.listeners()).toEqual([]))

  it.each([
    ["hidden past its turn", [0, 0, 1], { hide: 1000, show: 60_000 }, [0, 60_000, 65_000]],
    ["hidden within a pause", [0, 0, 1], { hide: 1000, show: 2000 }, [0, 2000, 7000]],
    ["offline", [0, 0, 1], { offline: 1000, online: 9000 }, [0, 9000, 14_000]],
    ["both, until both end", [0, 1], { hide: 1000, offline: 2000, show: 8000, online: 9000 }, [0, 9000]],
    ["hidden during an attempt", [() => after(2000, 0), 1], { hide: 1000, show: 3000 }, [0, 3000]],
    ["offline during a backoff", [down, 1], { offline: 1000, online: 2000 }, [0, 2000]],
    [
      "hidden, then offline, in a backoff",
      [down, 1],
      { hide: 500, offline: 1000, online: 2000, show: 3000 },
      [0, 3000]
    ],
    [
      "offline, which fails an attempt",
      [() => after(1500).then(() => Promise.reject(down)), 1],
      { offline: 1000, online: 2000 },
      [0, 2000]
    ],
    ["only hidden in a backoff, which holds", [down, 1], { hide: 1000, show: 2000 }, [0, 30_000]],
    ["offline under a server's floor, which holds", [busy, 1], { offline: 1000, online: 2000 }, [0, 20_000]]
  ])("%s", async (_, steps, changes, times) => {
    const read = script(...steps)
    for (const [change, time] of Object.entries(changes)) at(time, page[change])
    expect(await ending(until(read, paused))).toBe(1)
    expect(read.times).toEqual(times)
  })

  it("polls on without the option", async () => {
    page.hide()
    expect(await ending(until(script(0, 1)))).toBe(1)
  })

  it("sends nothing from a page that stays hidden, and times out on time", async () => {
    page.hide()
    const [read, submit] = [script(1), script("job-7")]
    const options = { ...paused, timeout: 60_000 }
    const polls = [
      until(read, options),
      collect(watch(read, options)),
      job({ submit, probe: () => 1, until: Boolean, cancel: () => {} }, options)
    ]
    for (const error of await ending(Promise.all(polls.map((poll) => poll.catch((error) => error))))) {
      expect(error).toBeInstanceOf(TimedOut)
      expect(details(error)).toMatchObject({ attempts: 0, elapsed: 60_000 })
    }
    expect([read.times, submit.times]).toEqual([[], []])
  })

  it("is stopped by an abort while hidden", async () => {
    page.hide()
    const controller = new AbortController()
    at(1000, () => controller.abort("stop"))
    expect(await ending(until(script(1), { ...paused, signal: controller.signal }))).toBe("stop")
  })

  it("holds back those in a gate's queue, and keeps to the rate on its return", async () => {
    const gate = limits({ rate: { limit: 1, per: 1000 } })
    const read = script(1)
    at(1500, page.hide)
    at(60_000, page.show)
    await ending(Promise.all([1, 2, 3, 4].map(() => until(read, { ...paused, gate }))))
    expect(read.times).toEqual([0, 1000, 60_000, 61_000])
  })

  it("holds no place in a gate while hidden", async () => {
    page.hide()
    const gate = limits({ concurrency: 1 })
    const read = script(1)
    at(60_000, page.show)
    await ending(Promise.all([until(read, { ...paused, gate }), until(read, { gate })]))
    expect(read.times).toEqual([0, 60_000])
  })

  it("hears the caller's own news too", async () => {
    const read = script(0, 0, 1)
    const stop = vi.fn()
    const wake = (wake) => {
      at(1000, wake)
      return stop
    }
    at(2000, page.hide)
    at(3000, page.show)
    await ending(until(read, { ...paused, wake }))
    expect(read.times).toEqual([0, 1100, 3000])
    expect(stop).toHaveBeenCalledOnce()
  })
})
