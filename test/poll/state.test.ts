/** The loop's pure functions, with no clock. */
import { describe, expect, it } from "vitest"
import { nextStart } from "../../src/internal/poll/nextStart.js"
import {
  acknowledge,
  afterFailure,
  afterReading,
  afterStart,
  initial,
  toCheckpoint
} from "../../src/internal/poll/state.js"
import { busy, busyFor } from "../support/virtual.js"

const times = { timeout: 600, deadlineAt: undefined, delay: 7 }
const fresh = Object.freeze(initial("id", 1000, times))
const stateWith = (fields) => Object.freeze({ ...fresh, ...fields })

describe("initial", () => {
  const saved = toCheckpoint(
    stateWith({ id: "old", due: 50, floor: 70, attempts: 3, retries: 1, cursor: "c" }),
    40,
    false
  )

  // biome-ignore format: a table
  it.each([
    ["a new poll", 1000, undefined, { id: "id", offset: 0, deadline: 600, due: 7, floor: 0, hasRead: false }],
    ["a resumed poll", 1100, saved, { id: "old", offset: 100, deadline: 600, due: 50, floor: 70, attempts: 3, cursor: "c", hasRead: true }],
    ["one whose wall clock was set back", 500, saved, { offset: 40, deadline: 600 }],
    ["one that had ended", 1060, { ...saved, ended: true }, { id: "id", offset: 0, deadline: 600, due: 7, floor: 10, attempts: 0, cursor: "c" }],
    ["one with no deadline", 1100, { ...saved, deadlineAt: null }, { deadline: Infinity }]
  ])("%s", (_, wall, checkpoint, expected) => {
    expect(initial("id", wall, times, checkpoint)).toMatchObject(expected)
  })
})

// biome-ignore format: a table
it.each([
  ["a start", afterStart(fresh, 9), { attempts: 1, firstAttempt: 9, lastAttempt: 9 }],
  ["a later start", afterStart(afterStart(fresh, 9), 20), { attempts: 2, firstAttempt: 9, lastAttempt: 20 }],
  ["a reading", afterReading(stateWith({ failures: 2 }), { value: 1, cursor: "c", retryAfter: 30 }, 10), { failures: 0, floor: 40, cursor: undefined, lastReading: { value: 1 } }],
  ["an interim reading", afterReading(fresh, { value: 1, interim: 0 }, 10), { hasRead: true, lastReading: undefined }],
  ["a failure", afterFailure(stateWith({ heldSince: 3 }), busy, 10), { failures: 1, retries: 1, lastFailure: busy, heldSince: undefined }],
  ...[Number.NaN, -5, "-5 seconds", "soon", null, -1n].map((wait) => [`a retryAfter of ${wait}`, afterFailure(stateWith({ floor: 4 }), busyFor(wait), 10), { floor: 4 }])
])("records %s", (_, state, expected) => {
  expect(state).toMatchObject(expected)
})

const stall = { after: 10, by: (value) => value }
const unchanged = { shape: "continue", since: 0 }

// biome-ignore format: a table
it.each([
  ["continue", {}, {}, "continue", { cursor: "c", pending: undefined }],
  ["rejected", {}, {}, "rejected", { cursor: "c" }],
  ["done", {}, {}, "done", {}],
  ["done", { hold: 5 }, {}, "continue", { heldSince: 10 }],
  ["done", { hold: 5 }, { heldSince: 5 }, "done", {}],
  ["continue", { hold: 5 }, { heldSince: 5 }, "continue", { heldSince: undefined }],
  ["continue", { stall }, {}, "continue", { unchanged: { since: 10 } }],
  ["continue", { stall }, { unchanged }, "stalled", {}],
  ["continue", { stall }, { unchanged: { ...unchanged, since: 1 } }, "continue", { unchanged: { since: 1 } }],
  ["continue", { stall }, { unchanged: { shape: "other", since: 0 } }, "continue", { unchanged: { since: 10 } }]
])("judges %s under %j, from %j", (value, rules, before, judgement, expected) => {
  const state = afterReading(stateWith(before), { value, cursor: "c" }, 10)
  expect(acknowledge(state, { verdict: (value) => value, hold: 0, ...rules })).toMatchObject([expected, judgement])
})

// biome-ignore format: a table
it.each([
  [{ due: 7 }, true, { at: 7, earliest: 7, reason: "delay" }],
  [{ attempts: 1, due: 9, floor: 2 }, true, { at: 9, earliest: 2, reason: "pace", inBackoff: false }],
  [{ attempts: 1, failures: 1, due: 9, floor: 2 }, true, { at: 9, earliest: 2, reason: "backoff", inBackoff: true }],
  [{ attempts: 1, due: 9, floor: 20 }, true, { at: 20, earliest: 20, reason: "retry-after" }],
  [{ attempts: 1, due: 60_000 }, true, { at: 55_000, reason: "last-call" }],
  [{ attempts: 1, due: 60_000, floor: 58_000 }, true, { at: 58_000, reason: "last-call" }],
  [{ attempts: 1, due: 60_000 }, false, { at: 60_000, reason: "deadline" }],
  [{ attempts: 1, failures: 1, due: 60_000 }, true, { at: 60_000, reason: "deadline" }]
])("plans the next start from %j", (fields, wantsLastCall, expected) => {
  expect(nextStart(stateWith({ deadline: 60_000, ...fields }), 0, wantsLastCall)).toMatchObject(expected)
})
