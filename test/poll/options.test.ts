/** Options wherever a caller may put them, and in whatever form JavaScript allows. */
import { Effect, Stream } from "effect"
import { HttpProbe, Operation, Poller, Probe } from "effect-poller"
import * as promised from "effect-poller/promise"
import { scriptedProbe } from "effect-poller/testing"
import { describe, expect, it } from "vitest"
import { play, wait } from "../support/virtual.js"

const gone = new Error("gone")
const isFatal = (error) => error === gone
const jobOf = (probe) => ({ submit: Effect.succeed("job-7"), probe: () => probe, until: Boolean })

describe.each([
  ["until", (source, options) => Poller.until(source, Boolean, options)],
  ["a piped run", (source, options) => source.pipe(Poller.run(Boolean, options))],
  ["stream", (source, options) => Stream.runDrain(Poller.stream(source, Boolean, options))],
  ["watch", (source, options) => Stream.runDrain(source.pipe(Poller.watch(options)))],
  ["an operation's options", (source, options) => Operation.run(jobOf(source), options)],
  ["an operation's job", (source, options) => Operation.run({ ...jobOf(source), ...options }, { isFatal: () => false })]
])("%s", (_, poll) => {
  it.each([
    ["an Effect", Effect.fail],
    ["a probe", (error) => Probe.fromEffect(Effect.fail(error))]
  ])("takes isFatal and classify for %s", async (_, failing) => {
    const picked = await play(poll(failing(gone), { isFatal }))
    expect([picked.error._tag, picked.error.cause, picked.end]).toEqual(["Fatal", gone, 0])
    const refused = await play(poll(failing(new Response("", { status: 401 })), { classify: HttpProbe.classify }))
    expect([refused.error._tag, refused.end]).toEqual(["Fatal", 0])
  })
})

it("takes null for an option that is left out", async () => {
  const options = { pace: null, backoff: null, timeout: null, deadline: null, stall: null, store: null }
  const { attempts, end } = await wait([false], options)
  expect([attempts[1], end]).toEqual([5, 600])
})

it("refuses a backoff that is no schedule before the first attempt", async () => {
  const { attempts, defect } = await wait([true], { backoff: "1 second" })
  expect([attempts, defect.message]).toEqual([[], expect.stringContaining("backoff must be a schedule")])
})

it("refuses a wait with no condition", () => {
  expect(() => Poller.until(Effect.succeed(1), { pace: 1 })).toThrow("a wait needs a condition")
})

it("says what to do with a function that gives a Promise", async () => {
  expect((await wait(Probe.fromEffect(async () => true))).defect.message).toContain("Effect.tryPromise")
})

it("fetches a job's result though the status that is done looks stalled", async () => {
  const statuses = scriptedProbe([false, false, true])
  const job = { ...jobOf(statuses), result: () => Effect.succeed("the report") }
  const { value } = await play(Operation.run(job, { stall: { after: "10 seconds", by: () => 99 } }))
  expect(value).toBe("the report")
})

it("compares and logs a reading whose objects all refer to each other", async () => {
  const team = Effect.sync(() => {
    const members = Array.from({ length: 30 }, (_, id) => ({ id }))
    for (const member of members) member.colleagues = [...members]
    return members
  })
  const { error, end } = await wait(team, { stall: "10 seconds" })
  expect([error.stalled, end]).toEqual([true, 10])
  expect(JSON.stringify(error)).toContain("[repeated]")
})

it("refuses `resume` among the options, where it would lead to a second submit", async () => {
  const job = jobOf(Effect.succeed(true))
  expect(() => Operation.run(job, { resume: "job-6" })).toThrow("resume belongs in the job")
  await expect(promised.job({ ...job, submit: () => 1 }, { resume: 1 })).rejects.toThrow("resume belongs in the job")
  await expect(promised.httpJob("http://ci.test", {}, { resume: 1 })).rejects.toThrow("resume belongs in the job")
})

class Upload {
  id = 7
  #percent
  constructor(percent) {
    this.#percent = percent
  }
  toJSON() {
    return { percent: this.#percent }
  }
}

// biome-ignore format: one case a line
it.each([
  ["a Map in any order", (n) => new Map((n % 2 ? ["a", "b"] : ["b", "a"]).map((key) => [key, 1])), true],
  ["a Set in any order", (n) => new Set(n % 2 ? [1, 2] : [2, 1]), true],
  ["the same error", () => ({ error: new Error("disk full") }), true],
  ["errors that differ", (n) => Object.assign(new Error(`try ${n}`), { code: 1 }), undefined],
  ["private fields that stay", () => new Upload(1), true],
  ["private fields that change", (n) => new Upload(n), undefined]
])("judges a stall on %s", async (_, reading, stalled) => {
  const probe = Probe.fromEffect(({ number }) => Effect.succeed(reading(number)))
  expect((await wait(probe, { stall: "10 seconds", timeout: "1 minute" })).error.stalled).toBe(stalled)
})
