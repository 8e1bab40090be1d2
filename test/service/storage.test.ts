import { join } from "node:path"
import { it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer } from "effect"
import { expect } from "vitest"
import { RunReport } from "../../src/app/service/engine/RunReport.js"
import { EventLog } from "../../src/app/service/storage/EventLog.js"
import { laneOf } from "../../src/app/service/storage/format.js"
import { Journal } from "../../src/app/service/storage/Journal.js"
import { Polls } from "../../src/app/service/storage/Polls.js"
import { sqlite } from "../../src/app/service/storage/sqlite.js"
import { scratch } from "../support/scratch.js"

const open = Effect.gen(function* () {
  const parts = Layer.mergeAll(Polls.Default, Journal.Default, EventLog.Default)
  const context = yield* Layer.build(Layer.provide(parts, sqlite(join(scratch(), "poller.db"))))
  const [polls, journal, log] = yield* Effect.provide(Effect.all([Polls, Journal, EventLog]), context)
  yield* polls.create({ id: "a", source: "api", kind: "job", target: "t", spec: "{}", health: null }, 1)
  const claim = Effect.map(
    Effect.suspend(() => polls.claim(laneOf("a"), ["a"])),
    ([stored]) => stored
  )
  const report = Effect.map(claim, (stored) => new RunReport(stored, { journal, log, keepEvents: 10, now: Date.now }))
  return { log, journal, claim, report }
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
    const { log, claim, report } = yield* open
    const old = yield* report
    yield* (yield* report).store.save(checkpoint({ cursor: "new" }))
    yield* old.add({ type: "item", item: 1 })
    const saving = yield* Effect.fork(old.store.save(checkpoint({ cursor: "old" })))
    expect(Exit.isInterrupted(yield* Fiber.await(saving))).toBe(true)
    expect(yield* log.page("a", 0)).toEqual([])
    expect(JSON.parse((yield* claim).checkpoint).cursor).toBe("new")
  })
)

it.scopedLive("a write may be repeated, but cannot land after a later one", () =>
  Effect.gen(function* () {
    const { log, journal, claim } = yield* open
    const { lease } = yield* claim
    const write = (step) =>
      journal.write({
        id: "a",
        lease,
        step,
        active: true,
        failing: false,
        past: [],
        checkpoint: `${step}`,
        summary: {},
        lines: [[step, "{}"]]
      })
    const held = yield* Effect.forEach([1, 2, 2, 1], write)
    expect([held, (yield* claim).checkpoint]).toEqual([[true, true, true, false], "2"])
    expect(yield* log.page("a", 0)).toHaveLength(2)
  })
)

it.scopedLive("a submit that is stopped before it leaves is not left in doubt", () =>
  Effect.gen(function* () {
    const { journal, claim, report } = yield* open
    const { store } = yield* report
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
    const { journal, claim, report } = yield* open
    const { store } = yield* report
    yield* store.save(checkpoint())
    yield* store.save(checkpoint({ ended: true }))
    yield* store.clear
    yield* journal.flushed
    expect(JSON.parse((yield* claim).checkpoint)).toEqual(checkpoint())
  })
)
