import fc from "fast-check"
import { describe, expect, it } from "vitest"
import { plan } from "../../src/internal/pacing/plan.js"
import {
  compare,
  draw,
  fixed,
  gather,
  jobs,
  learned,
  logNormal,
  mean,
  observe,
  polls,
  replay,
  score,
  seeded
} from "./simulate.js"

const day = 86_400_000

describe.each([
  ["steady", 0.5],
  ["two peaks", 0.45],
  ["loose", 1.05]
])("on %s jobs, lag is under %d of the fixed interval's", (name, bar) => {
  it.each([
    ["exact durations", [1, 2, 3, 4, 5], (past) => past],
    ["runs polled every 5 s", [6, 7, 8], (past) => past.map((duration) => observe(fixed(5000), duration))],
    ["runs that it paced itself", [9], gather]
  ])("learned from %s", (_, seeds, record) => {
    for (const seed of seeds) {
      const random = seeded(seed)
      const pace = learned(record(draw(jobs[name], 50, random)))
      const { ratio, requests } = compare(() => pace, draw(jobs[name], 2000, random))
      expect(ratio).toBeLessThan(bar)
      expect(Math.abs(requests - 10)).toBeLessThan(2.5)
    }
  })
})

it.each([4, 30, 100, 1000])("spends about a budget of %d, and beats the fixed interval with it", (budget) => {
  const random = seeded(1)
  const job = logNormal(day, 0.2)
  const pace = learned(draw(job, 100, random), budget)
  const { ratio, requests } = compare(() => pace, draw(job, 500, random))
  expect(requests / budget).toBeCloseTo(1, 0.5)
  expect(ratio).toBeLessThan(0.7)
})

it.each([10_000, 1_200_000])("follows a job that changes from 2 minutes to %d ms", (median) => {
  const random = seeded(2)
  const job = logNormal(median, 0.2)
  const pace = learned(gather(draw(job, 30, random), draw(jobs.steady, 50, random)))
  expect(score(() => pace, draw(job, 500, random)).lag).toBeLessThan(0.25 * median)
})

/** The lag of jobs in this order after the first 40, as a share of their lag when shuffled. */
const gainFromOrder = (durations) => {
  const random = seeded(4)
  const shuffled = durations
    .map((duration) => [random(), duration])
    .sort(([a], [b]) => a - b)
    .map(([, duration]) => duration)
  return replay(durations, { unscored: 40 }).lag / replay(shuffled, { unscored: 40 }).lag
}

it.each([
  ["a drift", (run) => 100_000 * 1.01 ** run],
  ["a pattern", (run) => [60_000, 300_000, 150_000][run % 3]]
])("makes use of %s in the order of runs", (_, median) => {
  const random = seeded(5)
  expect(gainFromOrder(Array.from({ length: 80 }, (_, run) => logNormal(median(run), 0.03)(random)))).toBeLessThan(0.7)
})

it("is not thrown by one outlier", () => {
  const random = seeded(3)
  const pace = learned([...draw(jobs.steady, 49, random), day])
  expect(compare(() => pace, draw(jobs.steady, 2000, random)).ratio).toBeLessThan(0.55)
})

it("puts polls where jobs end, and still covers the rest", () => {
  const times = polls(learned(Array.from({ length: 40 }, (_, index) => 100_000 + index * 1000)), 600_000)
  const between = (from, to) => times.filter((time) => time >= from && time < to).length
  expect(between(95_000, 145_000)).toBeGreaterThan(4 * between(0, 95_000))
  expect(between(145_000, 600_000)).toBeGreaterThan(3)
})

it("notices a job that always takes the same time within 1 %, and slows down if it hangs", () => {
  const pace = learned(Array(20).fill(120_000))
  expect(score(() => pace, [120_000]).lag).toBeLessThan(1200)
  expect(polls(pace, day).length).toBeLessThan(120)
})

it("needs five runs", () => {
  expect(plan([1000, 1000, 1000, 1000], 10)).toBeUndefined()
  expect(plan([1000, 1000, 1000, 1000, 1000], 10)).toBeDefined()
})

it("refuses a bad budget or run", () => {
  for (const budget of [0, -1, Number.NaN, Infinity]) expect(() => plan([], budget)).toThrow(/budget must be/)
  for (const run of [-1, Number.NaN, Infinity, [2, 1]]) expect(() => plan([run], 10)).toThrow(/A run must be/)
})

it("keeps every pause within its bounds, for any history", () => {
  const time = fc.oneof(fc.constant(0), fc.nat(50), fc.nat(600_000), fc.nat(20 * day), fc.constant(1e300))
  const pair = fc.tuple(time, time).map((times) => times.toSorted((a, b) => a - b))
  const run = fc.oneof(time, pair)
  const history = fc.oneof(
    fc.array(run, { minLength: 5, maxLength: 20 }),
    run.map((one) => Array(5).fill(one))
  )
  const elapsed = fc.array(fc.oneof(fc.nat(1000), fc.nat(day), fc.double({ min: 0, max: 1e15, noNaN: true })))
  fc.assert(
    fc.property(history, fc.constantFrom(1, 2, 10, 1000), elapsed, (runs, budget, times) => {
      const pace = plan(runs, budget)
      const typical = mean(runs.map((one) => Math.max(100, ...[one].flat())))
      for (const time of [0, ...times]) {
        expect(pace(time)).toBeGreaterThanOrEqual(time + 100)
        expect(pace(time)).toBeLessThanOrEqual(time + Math.max(typical, time / 10))
      }
      expect(pace(1e300)).toBeGreaterThan(1e300)
    }),
    { seed: 1, numRuns: 100 }
  )
})
