import { join } from "node:path"
import { it } from "@effect/vitest"
import { Effect, Exit, Fiber } from "effect"
import { expect } from "vitest"
import { Progress } from "../../src/app/service/engine/RunReport.js"
import { single } from "../../src/app/service/engine/single.js"
import { laneOf } from "../../src/app/service/storage/format.js"
import { makeJournal } from "../../src/app/service/storage/Journal.js"
import { scratch } from "../support/scratch.js"

const open = Effect.gen(function* () {
  const { polls, context } = yield* single(join(scratch(), "poller.db"))
  const journal = yield* Effect.provide(makeJournal, context)
  yield* polls.create({ id: "a", source: "api", kind: "job", target: "t", spec: "{}" }, 1)
  const claim = Effect.map(
    Effect.suspend(() => polls.claim(laneOf("a"), ["a"])),
    ([stored]) => stored
  )
  return { polls, journal, claim }
})

const times = { startedAt: 0, savedAt: 0, deadlineAt: 9, dueAt: 0, floorAt: 0 }
const checkpoint = (more) => ({
  version: 1,
  id: "c",
  ...times,
  attempts: 0,
  retries: 0,
  failures: 0,
  ended: false,
  ...more
})

it.scopedLive("a replaced run is stopped, and leaves neither a line nor a checkpoint", () =>
  Effect.gen(function* () {
    const { polls, journal, claim } = yield* open
    const old = new Progress(yield* claim, journal, 10)
    yield* new Progress(yield* claim, journal, 10).store.save(checkpoint({ cursor: "new" }))
    yield* old.add({ type: "item", item: 1 })
    const saving = yield* Effect.fork(old.store.save(checkpoint({ cursor: "old" })))
    expect(Exit.isInterrupted(yield* Fiber.await(saving))).toBe(true)
    expect(yield* polls.lines("a", 0, 10)).toEqual([])
    expect(JSON.parse((yield* claim).checkpoint).cursor).toBe("new")
  })
)

it.scopedLive("a write may be repeated, but cannot land after a later one", () =>
  Effect.gen(function* () {
    const { polls, journal, claim } = yield* open
    const { lease } = yield* claim
    const write = (step) =>
      journal.write({ id: "a", lease, step, active: true, checkpoint: `${step}`, summary: {}, lines: [[step, "{}"]] })
    const held = yield* Effect.forEach([1, 2, 2, 1], write)
    expect([held, (yield* claim).checkpoint]).toEqual([[true, true, true, false], "2"])
    expect(yield* polls.lines("a", 0, 10)).toHaveLength(2)
  })
)

it.scopedLive("a submit that is stopped before it leaves is not left in doubt", () =>
  Effect.gen(function* () {
    const { journal, claim } = yield* open
    const { store } = new Progress(yield* claim, journal, 10)
    yield* store.save(checkpoint({ operation: { key: "k", stage: "unsent" } }))
    const marking = yield* Effect.fork(store.save(checkpoint({ operation: { key: "k", stage: "sent" } })))
    yield* Effect.yieldNow()
    yield* Fiber.interrupt(marking)
    yield* journal.flushed
    expect(JSON.parse((yield* claim).checkpoint).operation.stage).toBe("unsent")
  })
)

it.scopedLive("a kill just before the result opens no new window", () =>
  Effect.gen(function* () {
    const { journal, claim } = yield* open
    const { store } = new Progress(yield* claim, journal, 10)
    yield* store.save(checkpoint())
    yield* store.save(checkpoint({ ended: true }))
    yield* store.clear
    yield* journal.flushed
    expect(JSON.parse((yield* claim).checkpoint)).toEqual(checkpoint())
  })
)
