import { Clock, Effect, RateLimiter, Stream } from "effect"
import { describe, expect, it } from "vitest"
import { Gate, Retryable, Schedule } from "../../src/index.js"
import { Urgent } from "../../src/internal/poll/wake.js"
import { after, busy, busyFor, onEffect4, play, poll, readings, wait } from "../support/virtual.js"

const until = (second) => Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.sleep(second * 1000 - now))
const pushes = (...seconds) => Stream.mapEffect(Stream.fromIterable(seconds), until)
const slow = { pace: Schedule.spaced("1 minute"), timeout: "100 seconds" }

describe("wake", () => {
  // biome-ignore format: a table
  it.each([
    ["a push cuts the pause short, and the pace goes on from there", [false], pushes(10), {}, [0, 10.1, 70.1, 95]],
    ["a burst makes one poll", [false, false, true], pushes(10, 10, 10.02, 10.09), {}, [0, 10.1, 70.1]],
    ["a push during a probe is not lost", [after(5, false), false, true], pushes(2, 3), {}, [0, 5.1, 65.1]],
    ["a push never delays a poll", [false, false, true], pushes(59.95), {}, [0, 60, 95]],
    ["a push never beats a floor", readings([{ value: 1, retryAfter: "20 seconds" }, { value: true }]), pushes(1), {}, [0, 20]],
    ["nor a failure's floor", [busyFor("20 seconds"), true], pushes(5), {}, [0, 20]],
    ["nor a backoff", [busy, true], pushes(0.2), {}, [0, 1]],
    ["but an urgent push does", [busy, true], Stream.map(pushes(0.2), () => Urgent), {}, [0, 0.3]],
    ["though not a floor", [busyFor("0.7 seconds"), true], Stream.map(pushes(0.2), () => Urgent), {}, [0, 0.7]],
    ["nor the first delay, whose poll answers it", [false, true], pushes(1), { delay: "10 seconds" }, [10, 70]],
    ["a push after the last call is heard", [false], pushes(97), {}, [0, 60, 95, 97.1]],
    ["but not at the deadline", [false], pushes(99.9), {}, [0, 60, 95]],
    ["a push keeps a fixed rate on its grid", [false], pushes(10), { pace: Schedule.fixedRate("40 seconds") }, [0, 10.1, 40, 80, 95]],
    ["a push ends an endless pause", [false, true], pushes(10), { pace: Schedule.spaced(Infinity), timeout: Infinity }, [0, 10.1]],
    ["an empty chunk is no push", [false, true], Stream.mapConcat(pushes(10), () => []), {}, [0, 60]],
    ["a source that ends leaves the pace", [false, true], Stream.empty, {}, [0, 60]]
  ])("%s", async (_, steps, wake, options, attempts) => {
    const run = await wait(steps, { ...slow, wake, ...options })
    expect(run.attempts).toEqual(attempts)
    expect(run.attempts).toHaveLength(run.events.at(-1).attempts)
  })

  it("takes a latch, and closes it again", async () => {
    const wake = Effect.unsafeMakeLatch()
    const opened = Effect.zipRight(Effect.fork(after(10, wake.open)), poll([false], { ...slow, wake }))
    expect((await play(opened)).attempts).toEqual([0, 10.1, 70.1, 95])
  })

  it("subscribes to a dead source again, with backoff, while polling goes on", async () => {
    const subscribed = []
    const wake = Stream.unwrap(
      Effect.map(Clock.currentTimeMillis, (now) => (subscribed.push(now / 1000) < 5 ? Stream.fail("down") : pushes(17)))
    )
    const { attempts } = await wait([false], { wake, timeout: "20 seconds" })
    expect([subscribed, attempts]).toEqual([
      [0, 1, 3, 7, 15],
      [0, 5, 10, 15, 17.1]
    ])
  })

  it("closes the source before the poll ends, but is not held by one that will not close", async () => {
    const closing = (millis) => Stream.ensuring(Stream.never, Effect.sleep(millis))
    expect((await wait([false, true], { wake: closing(30) })).end).toBe(5.03)
    expect((await wait([false, true], { wake: closing(60_000) })).end).toBe(5.1)
    expect((await wait([false], { wake: closing(60_000) })).end).toBe(600)
  })
})

describe("gates", () => {
  const under = (makeGate, ...polls) =>
    play(
      Effect.scoped(
        Effect.flatMap(makeGate, (gate) =>
          Effect.forEach(polls, ([steps, options]) => Effect.merge(poll(steps, { gate, ...options })), {
            concurrency: "unbounded"
          })
        )
      )
    )
  const each10s = Gate.limits({ rate: { limit: 1, per: "10 seconds" } })

  it("makes every request pay, retries and pushes included", async () => {
    expect((await under(each10s, [[busy, busy, false, true], { ...slow, wake: pushes(21) }])).attempts).toEqual([
      0, 10, 20, 30
    ])
  })

  it("gives a sleeping poll no slot", async () => {
    const steps = [after(2, false), true]
    expect((await under(Gate.limits({ concurrency: 1 }), [steps], [steps])).attempts).toEqual([0, 2, 7, 9])
  })

  it("counts time in a queue toward the deadline, and not toward the attempt", async () => {
    const { value, attempts, end } = await under(
      Gate.limits({ concurrency: 1 }),
      [[after(20, true)]],
      [[true], { timeout: "10 seconds" }],
      [[after(2, true)], { attemptTimeout: "3 seconds" }]
    )
    expect([attempts, end]).toEqual([[0, 20], 22])
    expect(value).toMatchObject([true, { _tag: "TimedOut", attempts: 0 }, true])
  })

  it("counts no attempt that a gate lets through at the deadline", async () => {
    const gate = (request) => Effect.zipRight(Effect.uninterruptible(Effect.sleep("10 seconds")), request)
    expect(await wait([true], { gate, timeout: "10 seconds" })).toMatchObject({ attempts: [], outcome: "timeout" })
  })

  it("shows a breaker the attempts that time out", async () => {
    const breaker = Gate.limits({ breaker: { failures: 2, rest: "1 minute" } })
    const { attempts } = await under(breaker, [[Effect.never, Effect.never, true], { attemptTimeout: "1 second" }])
    expect(attempts).toEqual([0, 2, 63])
  })

  it("holds every poll back after one is throttled", async () => {
    const throttled = new Retryable({ message: "429", throttled: true, retryAfter: "30 seconds" })
    const { attempts } = await under(Gate.limits(), [[false, true]], [[after(1, throttled), true]])
    expect(attempts.map(Math.floor)).toEqual([0, 0, 31, 31])
  })

  it.skipIf(onEffect4)("takes Effect 3's own limiter", async () => {
    const limiter = RateLimiter.make({ limit: 1, interval: "10 seconds" })
    expect((await under(limiter, [[busy, busy, true]])).attempts).toEqual([0, 10, 20])
  })

  it("takes Effect's own semaphore", async () => {
    const semaphore = Effect.map(Effect.makeSemaphore(1), (permits) => permits.withPermits(1))
    expect((await under(semaphore, [[after(3, true)]], [[true]])).attempts).toEqual([0, 3])
  })
})
