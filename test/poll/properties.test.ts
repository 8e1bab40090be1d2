import { Clock, Effect, Stream } from "effect"
import * as fc from "fast-check"
import { expect, it } from "vitest"
import { Gate, Poller, Probe, Schedule } from "../../src/index.js"
import { busy, busyFor, onEffect4, play, poll, wait } from "../support/virtual.js"

// Round numbers make ties with the deadline likely.
const millis = (most) =>
  fc.oneof(
    fc.nat(most),
    fc.nat(most / 1000).map((seconds) => seconds * 1000)
  )
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined })

// An answer never ties with its attempt's timeout: one is even, and the other odd.
const scenario = fc.record({
  steps: fc.array(
    fc.record({
      takes: millis(8000).map((time) => time - (time % 2)),
      fails: fc.boolean(),
      stubborn: fc.boolean(),
      retryAfter: maybe(millis(30_000))
    }),
    { minLength: 1, maxLength: 8 }
  ),
  pace: fc.tuple(fc.constantFrom("spaced", "fixedRate", "linear"), millis(20_000)),
  timeout: millis(90_000),
  attemptTimeout: millis(10_000).map((time) => time | 1),
  delay: millis(5000),
  push: maybe(millis(9000)),
  rate: maybe(millis(9000)),
  watch: fc.boolean(),
  seed: fc.nat()
})

it("never probes at or after the deadline, twice at once, or before a floor, and ends on time", async () => {
  const property = fc.asyncProperty(scenario, async ({ steps, pace, push, rate, watch, seed, ...times }) => {
    const faults = []
    let running = false
    let floor = times.delay
    const probe = Probe.make(({ number }) => {
      const { takes, fails, stubborn, retryAfter } = steps[number % steps.length]
      const attempt = Effect.gen(function* () {
        const now = yield* Clock.currentTimeMillis
        if (now >= times.timeout || running || now < floor) faults.push({ now, running, floor })
        running = true
        yield* stubborn ? Effect.uninterruptible(Effect.sleep(takes)) : Effect.sleep(takes)
        floor = now + takes + (retryAfter ?? 0)
        return fails ? yield* busyFor(retryAfter) : { value: false, retryAfter }
      })
      return Effect.onExit(attempt, () =>
        Effect.sync(() => {
          running = false
        })
      )
    })
    const program = Effect.gen(function* () {
      const options = {
        ...times,
        pace: Schedule[pace[0]](pace[1] + 500),
        wake: push && Stream.tick(push + 500),
        gate: rate && (yield* Gate.limits({ rate: { limit: 1, per: rate } }))
      }
      yield* Effect.either(watch ? Stream.runDrain(Poller.watch(probe, options)) : poll(probe, options))
      return yield* Effect.zipLeft(Clock.currentTimeMillis, Effect.sleep("1 minute"))
    })
    const { value: end } = await play(program, seed)
    expect(faults).toEqual([])
    if (watch || floor < times.timeout) expect(end).toBe(times.timeout)
    else expect(end).toBeLessThanOrEqual(times.timeout)
  })
  await fc.assert(property, { seed: 2, numRuns: 150 })
})

const both = [Schedule.jittered(Schedule.exponential("1 second")), Schedule.spaced("1 minute")]
const capped = onEffect4 ? Schedule.min(both) : Schedule.union(...both)
const cap = (n) => Math.min(60, 2 ** n)

it.each([
  ["equal", Schedule.backoff(), (n) => [cap(n) / 2, cap(n)]],
  ["full", Schedule.backoff({ jitter: "full" }), (n) => [0, cap(n)]],
  ["none", Schedule.backoff({ jitter: "none" }), (n) => [cap(n), cap(n)]],
  ["decorrelated", Schedule.backoff({ jitter: "decorrelated" }), (_, last = 1) => [1, Math.min(60, last * 3)]],
  ["Effect's capped exponential", capped, (n) => [Math.min(60, 0.8 * 2 ** n), Math.min(60, 1.2 * 2 ** n)]]
])("keeps every pause of %s backoff within its bounds, through 1,100 failures", async (_, backoff, bounds) => {
  const { attempts } = await wait([busy], { backoff, timeout: Infinity, maxAttempts: 1100 }, 7)
  const pauses = attempts.slice(1).map((at, n) => at - attempts[n])
  const outside = pauses.filter((pause, n) => {
    const [least, most] = bounds(n, pauses[n - 1])
    return !(pause > least - 0.002 && pause < most + 0.002)
  })
  expect([pauses.length, outside]).toEqual([1099, []])
})
