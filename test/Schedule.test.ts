import { Clock, Duration, Effect } from "effect"
import { expect, it } from "vitest"
import { firstStep } from "#effect/steps"
import * as Poller from "../src/Poller.js"
import * as Probe from "../src/Probe.js"
import * as Schedule from "../src/Schedule.js"
import { after, onEffect4, play } from "./support/virtual.js"

/** Steps a schedule as a poll does, and gives its pauses in seconds. */
const stepped = (schedule, inputs) =>
  Effect.gen(function* () {
    const seconds = []
    let step = firstStep(schedule)
    for (const input of inputs) {
      const { pause, next } = yield* step(yield* Clock.currentTimeMillis, input)
      seconds.push(Duration.toSeconds(Duration.millis(pause)))
      step = next
    }
    return seconds
  })
const pauses = async (schedule, inputs, jitter) => (await play(stepped(schedule, inputs), jitter)).value
const five = [0, 0, 0, 0, 0]
const backoff = (jitter) => Schedule.backoff({ base: "2 seconds", max: "10 seconds", jitter })
const unchanged = (options) => Schedule.whileUnchanged({ interval: "1 second", max: "5 seconds", ...options })

// biome-ignore format: a table
it.each([
  ["spaced", Schedule.spaced("2 seconds"), [0, 0], [2, 2], [2, 2]],
  ["spaced with jitter", Schedule.spaced("10 seconds", { jitter: 0.1 }), [0], [9], [11]],
  ["backoff by default", Schedule.backoff(), [...five, 0, 0, 0], [0.5, 1, 2, 4, 8, 16, 30, 30], [1, 2, 4, 8, 16, 32, 60, 60]],
  ["equal jitter", backoff("equal"), five, [1, 2, 4, 5, 5], [2, 4, 8, 10, 10]],
  ["full jitter", backoff("full"), five, [0, 0, 0, 0, 0], [2, 4, 8, 10, 10]],
  ["no jitter", backoff("none"), five, [2, 4, 8, 10, 10]],
  ["decorrelated jitter", backoff("decorrelated"), five, [2, 2, 2, 2, 2], [6, 10, 10, 10, 10]],
  ["a base over the cap", Schedule.backoff({ base: "1 hour", max: "4 seconds" }), [0], [2], [4]],
  ["exponential", Schedule.exponential("1 second"), five, [1, 2, 4, 8, 16]],
  ["exponential by 3", Schedule.exponential("1 second", 3), [0, 0, 0], [1, 3, 9]],
  ["linear", Schedule.linear("2 seconds"), five, [2, 4, 6, 8, 10]],
  ["linear with a cap", Schedule.linear("2 seconds", { max: "5 seconds" }), five, [2, 4, 5, 5, 5]],
  ["list", Schedule.list("1 second", "5 seconds", 250), five, [1, 5, 0.25, 0.25, 0.25]],
  ["byValue", Schedule.byValue((state) => (state === "queued" ? "30 seconds" : 2000)), ["queued", "running"], [30, 2]],
  ["whileUnchanged", unchanged(), [{ a: [1] }, { a: [1] }, { a: [1] }, { a: [1] }, { a: [2] }, { a: [2] }], [1, 2, 4, 5, 1, 2]],
  ["whileUnchanged by equals", unchanged({ equals: (last, next) => next > last }), [1, 2, 2], [1, 2, 1]],
  ["whileUnchanged from zero", unchanged({ interval: 0 }), [0, 0, 0], [0, 0.001, 0.002]],
  ["whileUnchanged with a cap under the interval", unchanged({ max: 1 }), [0, 0], [1, 1]],
  ["a fixed rate of zero", Schedule.fixedRate(0), [0, 0], [0, 0]],
  ["learned, with too few runs", Schedule.learned([]), [0], [5]],
  ["learned, with its own interval", Schedule.learned([], { interval: "2 seconds" }), [0], [2]],
  ["byProgress, with no estimate", Schedule.byProgress(() => undefined), [0], [5]],
  ["byProgress, with its own interval", Schedule.byProgress(() => undefined, { interval: "2 seconds" }), [0], [2]]
].map(([name, schedule, inputs, shortest, longest = shortest]) => [name, schedule, inputs, shortest, longest]))("%s", async (_, schedule, inputs, shortest, longest) => {
  expect([await pauses(schedule, inputs, "shortest"), await pauses(schedule, inputs, "longest")]).toEqual([shortest, longest])
})

it("outputs its pauses", async () => {
  const outputs = []
  const note = (pause) => Effect.sync(() => outputs.push(pause))
  const linear = Schedule.linear("1 second")
  const schedule = onEffect4 ? Schedule.tap(linear, ({ output }) => note(output)) : Schedule.tapOutput(linear, note)
  await play(Effect.repeat(Effect.void, { schedule, times: 2 }))
  expect(outputs.slice(0, 2)).toEqual([Duration.seconds(1), Duration.seconds(2)])
})

it("keeps a fixed rate under Effect.repeat too, from the end of the first run", async () => {
  const starts = []
  const work = Effect.flatMap(Clock.currentTimeMillis, (now) => after(3, starts.push(now / 1000)))
  await play(Effect.repeat(work, { schedule: Schedule.fixedRate("10 seconds"), times: 3 }))
  expect(starts).toEqual([0, 13, 23, 33])
})

/** When a job that starts late and takes 107 seconds is polled, in seconds from its start. */
const pollsOf = async (pace) => {
  const percent = Probe.fromEffect(Effect.map(Clock.currentTimeMillis, (now) => (now - 1_000_000) / 1070))
  const { attempts } = await play(
    after(
      1000,
      Poller.until(percent, (done) => done >= 100, { pace })
    )
  )
  return attempts.map((at) => at - 1000)
}

it.each([
  ["past runs", Schedule.learned(Array.from({ length: 30 }, (_, at) => 100_000 + at * 500))],
  ["progress", Schedule.byProgress((percent) => percent)]
])("sees the end sooner than every 5 s would, with fewer polls, by %s", async (_, pace) => {
  const polls = await pollsOf(pace)
  expect(polls.length).toBeLessThan(20)
  expect(polls.at(-1)).toBeLessThan(110)
})

it("spends more polls on a larger budget", async () => {
  const runs = Array.from({ length: 30 }, (_, at) => 50_000 + at * 4000)
  const count = async (budget) => (await pollsOf(Schedule.learned(runs, { budget }))).length
  expect(await count(20)).toBeGreaterThan(await count(undefined))
})

it.each([
  ["interval", () => Schedule.spaced(-1)],
  ["jitter", () => Schedule.spaced(1, { jitter: 1.1 })],
  ["jitter", () => Schedule.spaced(1, { jitter: -0.1 })],
  ["base", () => Schedule.exponential(Number.NaN)],
  ["factor", () => Schedule.exponential(1, 0)],
  ["interval", () => Schedule.fixed("-1 seconds")],
  ["interval", () => Schedule.fixedRate("5s")],
  ["base", () => Schedule.backoff({ base: -1 })],
  ["max", () => Schedule.backoff({ max: -1 })],
  ["jitter", () => Schedule.backoff({ jitter: "some" })],
  ["step", () => Schedule.linear(-1)],
  ["max", () => Schedule.linear(1, { max: -1 })],
  ["each pause", () => Schedule.list(1, -1)],
  [
    "the pause",
    () =>
      Effect.runSync(
        stepped(
          Schedule.byValue(() => -1),
          [0]
        )
      )
  ],
  ["interval", () => unchanged({ interval: -1 })],
  ["max", () => unchanged({ max: -1 })],
  ["budget", () => Schedule.learned([], { budget: 0 })],
  ["interval", () => Schedule.learned([], { interval: -1 })],
  ["interval", () => Schedule.byProgress(() => 0, { interval: -1 })]
])("refuses a bad %s (%#)", (name, make) => {
  expect(make).toThrow(new RegExp(`^${name} must be`))
})
