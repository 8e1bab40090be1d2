import { Effect, Exit } from "effect"
import fc from "fast-check"
import { describe, expect, it } from "vitest"
import * as Gate from "../../src/Gate.js"
import { Admission } from "../../src/internal/gate/admission.js"
import * as rules from "../../src/internal/gate/limitRules.js"
import { Fatal, Retryable } from "../../src/PollError.js"
import { down, fatal, play, type Step, simulate, starts, throttled, times } from "./simulate.js"

// Coarse times, so that arrivals, ends and interruptions often fall in the same instant.
const millis = (most: number) => fc.nat(most / 10).map((tens) => tens * 10)
const count = (max: number) => fc.integer({ min: 1, max })
const maybe = <A>(value: fc.Arbitrary<A>) => fc.option(value, { nil: undefined, freq: 2 })

const scenario = fc.record({
  concurrency: count(5),
  rate: maybe(fc.record({ limit: count(30), per: fc.constantFrom(100, 1000), burst: count(5) })),
  breaker: maybe(fc.record({ failures: count(3), rest: millis(300) })),
  late: fc.constantFrom(0, 0, 0.3, 7),
  stallAt: maybe(millis(500)),
  steps: fc.integer({ min: 12, max: 60 }),
  calls: fc.array(
    fc.record({
      at: millis(400),
      origin: fc.constantFrom("a", "a", "b"),
      takes: millis(100),
      ends: fc.oneof(
        fc.constantFrom(Exit.void, Exit.void, down, down, fatal, Exit.die("bug")),
        millis(200).map(throttled)
      ),
      quits: maybe(millis(200))
    }),
    { maxLength: 40, size: "max" }
  )
})
type Scenario = typeof scenario extends fc.Arbitrary<infer A> ? A : never

const errorOf = ({ exit }: Step) => (exit?._tag === "Failure" && exit.cause._tag === "Fail" ? exit.cause.error : null)
const only = (steps: ReadonlyArray<Step>, what: Step["what"]) => steps.filter((step) => step.what === what)

/** Checks one origin's history, after a run that `simulate` has shown to leave nobody waiting for ever. */
const holds = (check: (steps: ReadonlyArray<Step>, given: Scenario) => void, fixed: Partial<Scenario> = {}) =>
  fc.assert(
    fc.property(scenario, (random) => {
      const given = { ...random, ...fixed }
      const lateness = (due: number) => given.late + (due === given.stallAt ? 400 : 0)
      const calls = [...given.calls, { at: 1000, origin: "a" }, { at: 1000, origin: "b" }]
      const steps = simulate(({ now }) => Effect.flatMap(Gate.limits(given), (gate) => play(gate, calls, now)), {
        lateness,
        steps: given.steps
      })
      for (const origin of ["a", "b"])
        check(
          steps.filter(({ id }) => calls[id]?.origin === origin),
          given
        )
    }),
    { seed: 5, numRuns: 100 }
  )

// Where fibers give way between a gate's step and the note of it, the notes of one instant may swap places.
const unbroken = { steps: 2048 }

describe("limits, with late timers, stalls and interruptions", { timeout: 30_000 }, () => {
  it("never exceeds the cap", () =>
    holds((steps, { concurrency }) => {
      let running = 0
      let most = 0
      for (const { what } of steps) {
        running += { arrive: 0, start: 1, end: -1 }[what]
        most = Math.max(most, running)
      }
      expect(most).toBeLessThanOrEqual(concurrency)
    }))

  it("never exceeds burst + rate × t in any window", () =>
    holds((steps, { rate }) => {
      if (!rate) return
      const excess = only(steps, "start").flatMap((from, i, all) =>
        all.slice(i).map((to, others) => others + 1 - ((to.time - from.time) * rate.limit) / rate.per)
      )
      expect(Math.max(...excess)).toBeLessThanOrEqual(rate.burst + 1e-9)
    }))

  it("starts nothing during a cool-down", () =>
    holds((steps) => {
      let until = 0
      for (const step of steps) {
        const error = errorOf(step)
        if (error instanceof Retryable) until = Math.max(until, step.time + Number(error.retryAfter ?? 0))
        if (step.what === "start") expect(step.time + 1e-3).toBeGreaterThan(until)
      }
    }, unbroken))

  it("starts nothing during a rest, and one trial at a time after it", () =>
    holds((steps, { breaker }) => {
      if (!breaker) return
      const counted = new Set<number>()
      let failures = 0
      let until = 0
      for (const step of steps) {
        if (step.what === "start") {
          expect(step.time + 1e-3).toBeGreaterThan(until)
          if (failures >= breaker.failures) expect(counted.size).toBe(0)
          counted.add(step.id)
        } else if (step.what === "end" && counted.delete(step.id)) {
          if (step.exit?._tag === "Success" || errorOf(step) instanceof Fatal) failures = 0
          if (errorOf(step) instanceof Retryable && ++failures >= breaker.failures) {
            until = step.time + breaker.rest
            counted.clear()
          }
        }
      }
    }, unbroken))

  it("serves in order of arrival", () =>
    holds((steps) => {
      const started = only(steps, "start").map(({ id }) => id)
      const arrived = only(steps, "arrive").map(({ id }) => id)
      expect(started).toEqual(arrived.filter((id) => started.includes(id)))
    }, unbroken))

  it("treats an origin the same whatever happens to another", () =>
    fc.assert(
      fc.property(scenario, (given) => {
        const all = starts(Gate.limits(given), given.calls)
        const mine = given.calls.filter(({ origin }) => origin === "a")
        expect(all.filter((_, id) => given.calls[id]?.origin === "a")).toEqual(starts(Gate.limits(given), mine))
      }),
      { seed: 5, numRuns: 100 }
    ))

  it("serves 10,000 waiters in order", () => {
    const result = starts(Gate.limits({ concurrency: 2 }), times(10_000, { takes: 1 }))
    expect(result).toEqual(result.map((_, id) => Math.floor(id / 2)))
  })
})

describe("idle origins", () => {
  it("are dropped once their rules have run out, even if only one origin is still asked", () => {
    const sizes = simulate(() =>
      Effect.gen(function* () {
        const admission = new Admission([rules.rate({ limit: 1, per: 1000, burst: 1e6 })], yield* Effect.clock)
        const sizeAfter = (origin: (i: number) => string) =>
          Effect.forEach(times(1000), (_, i) => admission.gate(Effect.void, origin(i))).pipe(
            Effect.map(() => admission.lanes.size)
          )
        const busy = yield* sizeAfter(String)
        yield* Effect.sleep(999)
        const refilling = yield* sizeAfter(() => "0")
        yield* Effect.sleep(1)
        yield* sizeAfter(() => "0")
        return [busy, refilling, yield* sizeAfter(() => "0")]
      })
    )
    expect(sizes).toEqual([1000, 1000, 1])
  })

  it("keep a request in flight, a cool-down and a rest through sweeps", () => {
    const gate = Gate.limits({ concurrency: 1, breaker: { failures: 1, rest: 200 } })
    const first = [{ takes: 100 }, { ends: down }, { ends: throttled(300) }].map((call, i) => ({
      ...call,
      origin: `${i}`
    }))
    const again = first.map(({ origin }) => ({ at: 2, origin }))
    expect(starts(gate, [...first, ...times(100, { at: 1 }), ...again]).slice(-3)).toEqual([100, 200, 300])
  })
})
