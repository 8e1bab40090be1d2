import fc from "fast-check"
import { expect, it } from "vitest"
import { advance, start } from "../../src/internal/pacing/trend.js"
import { byProgress, draw, fixed, logNormal, polls, score, seeded } from "./simulate.js"

const pauses = (percentAt, duration) => {
  const times = polls(byProgress(percentAt), duration)
  return times.slice(1).map((time, index) => Math.round(time - times[index]))
}

it.each([
  ["even", (share) => 100 * share],
  ["whole-number", (share) => Math.floor(100 * share)],
  ["rounded", (share) => Math.round(100 * share)],
  ["quickening", (share) => 100 * share ** 2],
  ["slowing", (share) => 100 * Math.sqrt(share)]
])("notices sooner, with under a third of the requests, on %s progress", (_, percent) => {
  const durations = draw(logNormal(1_200_000, 0.2), 200, seeded(1))
  const paced = score((duration) => byProgress((elapsed) => percent(elapsed / duration)), durations)
  const plain = score(() => fixed(5000), durations)
  expect(paced.requests).toBeLessThan(plain.requests / 3)
  expect(paced.lag).toBeLessThan(plain.lag * 0.8)
})

it.each([undefined, Number.NaN, Infinity, 0, 50, 100])("keeps the interval while progress stays at %s", (percent) => {
  expect(pauses(() => percent, 20_000)).toEqual([5000, 5000, 5000, 5000])
})

it.each([40, 99, 100])("returns to the interval when stuck at %d", (stuck) => {
  expect(pauses((elapsed) => Math.min(stuck, elapsed / 1000), 600_000).slice(-80)).toEqual(Array(80).fill(5000))
})

it("forgets the estimate when progress goes backwards", () => {
  const [first] = advance(start, 0, 10, 5000)
  const [second, long] = advance(first, 60_000, 20, 5000)
  expect([long, advance(second, 90_000, 5, 5000)[1]]).toEqual([30_000, 5000])
})

it("does not chase a finish that is always a moment away", () => {
  expect(pauses((elapsed) => 100 - 1e5 / (elapsed + 1000), 600_000).length).toBeLessThanOrEqual(130)
})

it("keeps its bounds for any readings", () => {
  const percent = fc.oneof(fc.integer({ min: -5, max: 105 }), fc.double(), fc.constant(undefined))
  const rising = fc
    .array(fc.double({ min: 0, max: 100, noNaN: true }), { size: "large" })
    .map((all) => all.sort((a, b) => a - b))
  fc.assert(
    fc.property(
      fc.oneof(fc.array(percent, { size: "large" }), rising),
      fc.constantFrom(0, 50, 5000),
      (all, interval) => {
        let [trend, elapsed, ahead] = [start, 0, 0]
        for (const reading of all) {
          const [next, pause] = advance(trend, elapsed, reading, interval)
          expect(pause).toBeGreaterThanOrEqual(interval / 5)
          expect(pause).toBeLessThanOrEqual(Math.max(interval, Math.min(10 * interval, elapsed / 2)))
          ahead = Math.max(0, ahead + interval - pause)
          expect(ahead).toBeLessThanOrEqual(10 * interval + 1e-6)
          trend = next
          elapsed += pause
        }
      }
    ),
    { seed: 1, numRuns: 40 }
  )
})
