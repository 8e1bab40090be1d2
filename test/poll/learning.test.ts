import { Clock, Effect, Stream } from "effect"
import { describe, expect, it } from "vitest"
import { Learner } from "../../src/internal/pacing/learner.js"
import * as Poller from "../../src/Poller.js"
import * as Schedule from "../../src/Schedule.js"
import { scriptedProbe } from "../../src/testing.js"
import { draw, jobs, mean, seeded } from "../pacing/simulate.js"
import { after, busy, onEffect4, play, poll, stopAt } from "../support/virtual.js"

/** Polls a job that takes so many seconds, and gives the seconds at which it was polled. */
const job = (seconds, pace) =>
  Effect.flatMap(Clock.currentTimeMillis, (began) => {
    const times = []
    const probe = Effect.map(Clock.currentTimeMillis, (now) => times.push((now - began) / 1000) && times.at(-1))
    return Effect.as(
      Poller.until(probe, (elapsed) => elapsed >= seconds, { pace }),
      times
    )
  })

/** What `use` gives, and what it taught the pace. */
const taught = async (use, options) => {
  const program = Effect.gen(function* () {
    const pace = yield* Schedule.learning(options)
    const exit = yield* Effect.exit(after(1000, use(pace)))
    return { value: exit.value, runs: yield* pace.runs }
  })
  return (await play(program)).value
}
const sooner = (one, other) => (onEffect4 ? Schedule.min([one, other]) : Schedule.union(one, other))
const onceThen = (first, rest) =>
  onEffect4
    ? Schedule.concat(Schedule.upTo(first, { times: 1 }), rest)
    : Schedule.andThen(Schedule.intersect(first, Schedule.recurs(1)), rest)
const history = [100_000, 101_000, 102_000, 103_000, 104_000]

describe("Schedule.learning", () => {
  it("keeps its interval for five runs, and then polls as `learned` would from them", async () => {
    const { value, runs } = await taught(
      (pace) => Effect.forEach([42, 47, 44, 51, 43, 46], (took) => job(took, pace)),
      { interval: 10_000, budget: 6 }
    )
    expect(value[4]).toEqual([0, 10, 20, 30, 40, 50])
    expect(runs.slice(2, 5)).toEqual([
      [40_000, 50_000],
      [50_000, 60_000],
      [40_000, 50_000]
    ])
    expect(value[5]).toEqual((await play(job(46, Schedule.learned(runs.slice(0, 5), { budget: 6 })))).value)
    expect(value[5][1]).toBeGreaterThan(30)
  })

  it("takes back what it learned, through JSON", async () => {
    const first = await taught((pace) => job(102, pace), { runs: history })
    const again = await taught((pace) => job(102, pace), { runs: JSON.parse(JSON.stringify(first.runs)) })
    expect(again.runs.slice(0, 6)).toEqual([...history, first.value.slice(-2).map((time) => Math.round(time * 1000))])
    expect(again.value).toEqual((await play(job(102, Schedule.learned(first.runs)))).value)
  })

  const stream = (steps, options) => Stream.runDrain(Poller.stream(scriptedProbe(steps), Boolean, options))
  const watch = (steps, options) => Stream.runDrain(Poller.watch(scriptedProbe(steps), options))
  // biome-ignore format: a table
  it.each([
    ["a poll that is done", (pace) => poll([false, false, true], { pace }), [[5000, 10_000]]],
    ["a stream", (pace) => stream([false, true], { pace }), [[0, 5000]]],
    ["a delay, which is part of the run", (pace) => poll([false, true], { pace, delay: 2000 }), [[2000, 7000]]],
    ["readings, and not failures", (pace) => poll([false, busy, busy, true], { pace }), [[0, 8000]]],
    ["the start of the hold that lasted", (pace) => poll([false, true, false, true], { pace, hold: 10_000 }), [[10_000, 15_000]]],
    ["a pace inside a union", (pace) => poll([false, false, true], { pace: sooner(pace, Schedule.spaced(2000)) }), [[2000, 4000]]],
    ["a pace that another took over from", (pace) => poll([false, false, false, false, true], { pace: onceThen(pace, Schedule.spaced(1000)) }), [[7000, 8000]]],
    ["a pace that is used twice, once", (pace) => poll([false, true], { pace: sooner(pace, pace) }), [[0, 5000]]],
    ["no poll that times out", (pace) => poll([false], { pace }), []],
    ["no poll that is rejected", (pace) => poll([false, "bad"], { pace, failWhen: Boolean }), []],
    ["no poll that is interrupted", (pace) => stopAt(7, poll([false], { pace })), []],
    ["no poll that never paused", (pace) => poll([true], { pace }), []],
    ["no watch that runs to its deadline", (pace) => watch([false], { pace, timeout: 12_000 }), []],
    ["no Effect.repeat", (pace) => Effect.repeat(Effect.void, { schedule: pace, times: 2 }), []]
  ])("learns from %s", async (_, use, runs) => {
    expect((await taught(use)).runs).toEqual(runs)
  })

  it("teaches each of two that pace one poll", async () => {
    const { value, runs } = await taught((pace) =>
      Effect.flatMap(Schedule.learning(), (other) => Effect.zipRight(job(3, sooner(pace, other)), other.runs))
    )
    expect([value, runs]).toEqual([[[0, 5000]], [[0, 5000]]])
  })

  it("does not hurry a poll because its quicker peers have ended", async () => {
    const all = (pace) =>
      Effect.forEach([1, 1, 1, 1, 1, 1, 20], (took) => job(took, pace), { concurrency: "unbounded" })
    expect((await taught(all)).value.at(-1)).toEqual([0, 5, 10, 15, 20])
  })

  it.each([
    [{ budget: 0 }, "budget must be"],
    [{ budget: Infinity }, "budget must be"],
    [{ interval: -1 }, "interval must be"],
    [{ runs: [[2, 1]] }, "A run must be"],
    [{ runs: "[]" }, "runs must be an array"]
  ])("refuses %j", async (options, message) => {
    expect((await play(Schedule.learning(options))).defect.message).toContain(message)
  })
})

describe("a learner", () => {
  it("plans once for many polls, and at most once a second", () => {
    const learner = new Learner(history, 10)
    const plans = Array.from({ length: 3000 }, (_, now) => {
      const { plan, teach } = learner.lesson(now)
      teach(100_000, now)
      return plan
    })
    expect(new Set(plans).size).toBe(4)
    expect(learner.runs.length).toBe(200)
  })

  it("does not plan again until it has learned something", () => {
    const learner = new Learner(history, 10)
    expect(learner.lesson(1e9).plan).toBe(learner.lesson(0).plan)
  })

  /** Teaches 4,000 jobs, of which 40 % are slow, in the order in which they end. Stops at the time `until`. */
  const crowd = (learner, startOf, until = Infinity) => {
    const steps = draw(jobs["two peaks"], 4000, seeded(1)).flatMap((took, index) => {
      const start = startOf(index)
      const lessons = []
      // One time for all keeps the learner from planning, which is not what is tested.
      return [
        [start, () => lessons.push(learner.lesson(0))],
        [start + took, () => lessons[0].teach(took, start + took)]
      ]
    })
    for (const [time, step] of steps.sort((a, b) => a[0] - b[0])) if (time < until) step()
    return mean(learner.runs.map((run) => Number(run > 150_000)))
  }

  it.each([
    ["all at once", () => 0, Infinity],
    ["in two waves", (index) => (index % 2) * 500_000, Infinity],
    ["in a steady stream", (index) => index * 250, 1_000_000]
  ])("keeps a fair sample of polls that start %s", (_, startOf, until) => {
    expect(Math.abs(crowd(new Learner([], 10), startOf, until) - 0.4)).toBeLessThan(0.12)
  })

  it("keeps every run in order again once a crowd has gone", () => {
    const learner = new Learner([], 10)
    crowd(learner, () => 0)
    for (const run of [1, 2, 3]) learner.lesson(0).teach(run, 2_000_000)
    expect(learner.runs.slice(-3)).toEqual([1, 2, 3])
  })
})
