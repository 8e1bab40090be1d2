import fc from "fast-check"
import { expect, it } from "vitest"
import { nearest } from "../../src/app/config/nearest.js"

const flags = [
  "request-timeout",
  "timeout",
  "interval",
  "max-interval",
  "max-retries",
  "until",
  "header",
  "for",
  "json"
]

it.each([
  ["timout", "timeout"],
  ["utnil", "until"],
  ["--intervall", "interval"],
  ["REQUEST_TIMEOUT", "request-timeout"],
  ["maxInterval", "max-interval"],
  ["retries", "max-retries"],
  ["headers", "header"],
  ["timeout-seconds", "timeout"],
  ["banana", undefined],
  ["x", undefined],
  ["", undefined]
])("takes %j for %j", (word, meant) => expect(nearest(word, flags)).toBe(meant))

it("finds a long name with any one letter dropped, changed or added", () => {
  const check = (name, at, dropped, added) => {
    const typed = name.slice(0, at) + added + name.slice(at + dropped)
    expect(nearest(typed, flags)).toBe(name)
  }
  const names = fc.constantFrom(...flags.filter((name) => name.length > 4))
  fc.assert(fc.property(names, fc.nat(12), fc.nat(1), fc.constantFrom("", "z"), check), { seed: 1, numRuns: 500 })
})

it("gets through a very long word", () => expect(nearest("z".repeat(1_000_000), flags)).toBeUndefined())
