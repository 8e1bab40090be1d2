/** effect-poller names the package for Effect 4 at once, before anything is run by the wrong runtime. */
import { Effect } from "effect"
import { Auth, Feed, HttpProbe, Operation, Poller, Probe, Schedule } from "effect-poller"
import { scriptedProbe, simulate } from "effect-poller/testing"
import * as Four from "effect4"
import { expect, it } from "vitest"
import { wait } from "./support/virtual.js"

const foreign = Four.Effect.succeed(1)
const ours = Effect.succeed(1)
const advice = "is from Effect 4, but effect-poller is built on Effect 3: install effect-poller-v4"

it.each([
  ["a schema", () => HttpProbe.json("http://ci.test", Four.Schema.Struct({}))],
  ["a probe", () => Poller.until(foreign, Boolean)],
  ["a piped probe", () => foreign.pipe(Poller.until(Boolean))],
  ["a watch's probe", () => Poller.watch(foreign)],
  ["a feed's probe", () => Feed.watch(foreign, { items: () => [] })],
  ["an Effect", () => Probe.fromEffect(foreign)],
  ["a mapped Effect", () => Probe.map(foreign, String)],
  ["a pace", () => Poller.until(ours, Boolean, { pace: Four.Schedule.spaced(1) })],
  ["a backoff", () => Poller.watch(ours, { backoff: Four.Schedule.spaced(1) })],
  ["a wake stream", () => Poller.stream(ours, Boolean, { wake: Four.Stream.never })],
  ["a duration", () => Schedule.spaced(Four.Duration.seconds(1))],
  ["a submit", () => Operation.run({ submit: foreign, probe: () => ours, until: Boolean })],
  ["a scripted step", () => scriptedProbe([foreign])],
  ["a simulation", () => simulate(foreign)],
  ["a token's source", () => Auth.token(foreign)]
])("refuses %s", (_, make) => {
  expect(make).toThrow(advice)
})

it("dies of an Effect that a function gives later", async () => {
  expect((await wait(Probe.fromEffect(() => foreign))).defect.message).toContain(advice)
})

it("dies of an Effect that a probe's own function gives", async () => {
  for (const probe of [Probe.make(() => foreign), Probe.mapEffect(ours, () => foreign)]) {
    expect((await wait(probe)).defect.message).toContain(advice)
  }
})
