import * as Either from "effect/Either"
import fc from "fast-check"
import { describe, expect, it } from "vitest"
import { parseDuration, parseRate, parseSize, parseStatuses } from "../../src/app/config/units.js"

const refused = (phrase) => Either.left(expect.stringContaining(phrase))
const table = (parse, good, bad) => {
  it.each(good)("reads %j", (text, value) => expect(parse(text)).toEqual(Either.right(value)))
  it.each(bad)("refuses %j", (text, phrase) => expect(parse(text)).toEqual(refused(phrase)))
}

describe("parseDuration", () => {
  table(
    parseDuration,
    [
      ["500ms", 500],
      ["0s", 0],
      ["1.1s", 1100],
      [".5s", 500],
      [" 1.5M ", 90_000],
      ["1h30m", 5_400_000],
      ["1h 30m", 5_400_000],
      ["1 hour, and 30 minutes", 5_400_000],
      ["2 hours 5 mins", 7_500_000],
      ["30d", 2_592_000_000],
      ["00:10:00", 600_000],
      ["100:00:00.5", 360_000_500],
      ["pt10m", 600_000],
      ["P1DT2H", 93_600_000],
      ["P1W", 604_800_000]
    ],
    [
      ["600", "needs a unit, such as 600s or 600ms"],
      ["0", "unit"],
      ["-1s", "negative"],
      ["10:30", "write 10m30s or 10h30m"],
      ["99999999999d", "too long"],
      ...[
        "",
        "s",
        "1h30",
        "5s1h",
        "1m1m",
        "1,5s",
        "1e3s",
        "5s,",
        "1 month",
        "1constructor",
        "00:60:00",
        "P",
        "PT",
        "P1M",
        "P1DT"
      ].map((text) => [text, "is not a duration, such as"])
    ]
  )

  it("reads the same time in every notation and letter case", () => {
    const two = (n) => String(n).padStart(2, "0")
    const check = (h, m, s) => {
      for (const text of [
        `${h}h${m}m${s}s`,
        `${h} hours ${m} min ${s} sec`,
        `${h}:${two(m)}:${two(s)}`,
        `pt${h}h${m}m${s}s`
      ]) {
        expect(parseDuration(text)).toEqual(Either.right(((h * 60 + m) * 60 + s) * 1000))
        expect(parseDuration(text.toUpperCase())).toEqual(parseDuration(text))
      }
    }
    fc.assert(fc.property(fc.nat(9999), fc.nat(59), fc.nat(59), check), { seed: 1 })
  })

  it("reads thousandths of a second exactly", () => {
    const check = (millis) => {
      expect(parseDuration(`${millis / 1000}s`)).toEqual(Either.right(millis))
    }
    fc.assert(fc.property(fc.nat(), check), { seed: 2, numRuns: 500 })
  })
})

describe("parseSize", () =>
  table(
    parseSize,
    [
      ["16MB", 16_000_000],
      ["1.1 kb", 1100],
      ["512KiB", 524_288],
      ["1MiB", 2 ** 20],
      ["2GiB", 2 ** 31],
      ["100", 100]
    ],
    [...["", "MB", "-1MB", "1.5", "1XB"].map((text) => [text, "such as 16MB"]), ["9".repeat(400), "too large"]]
  ))

describe("parseRate", () =>
  table(
    parseRate,
    [
      ["150/10s", { count: 150, millis: 10_000 }],
      ["10/s", { count: 10, millis: 1000 }],
      ["60 / Min", { count: 60, millis: 60_000 }],
      ["5/1m30s", { count: 5, millis: 90_000 }]
    ],
    [
      ["0/s", "above zero"],
      ["5/0s", "above zero"],
      ["5/30", "needs a unit"],
      ["5/-1s", "negative"],
      ...["10", "/s", "5/", "-1/s", "0.5/s"].map((text) => [text, "such as 5/30s"])
    ]
  ))

describe("parseStatuses", () =>
  table(
    parseStatuses,
    [
      ["404,409-410", new Set([404, 409, 410])],
      [" 100 , 598 - 599", new Set([100, 598, 599])],
      ["5XX", new Set(Array.from({ length: 100 }, (_, i) => 500 + i))]
    ],
    [
      ["410-409", "write 409-410"],
      ...["", "99", "600", "6xx", "404,", "404-", "4040"].map((text) => [text, "100 to 599"])
    ]
  ))

describe.each([
  ["parseDuration", parseDuration, (millis) => [millis]],
  ["parseSize", parseSize, (bytes) => [bytes]],
  ["parseRate", parseRate, Object.values],
  ["parseStatuses", parseStatuses, (statuses) => [...statuses]]
])("fuzzing %s", (_, parse, numbersIn) => {
  it("gives numbers in range, or one short printable line", () => {
    const pieces = [..."019.,:/- smhpt\n\u001b", "404", "xx", "kb", "9".repeat(320)]
    const check = (text) => {
      Either.match(parse(text), {
        onLeft: (phrase) => expect(phrase).toMatch(/^\P{Cc}{1,300}$/u),
        onRight: (value) => expect(numbersIn(value).every((n) => n >= 0 && n <= Number.MAX_SAFE_INTEGER)).toBe(true)
      })
    }
    const texts = fc.oneof(fc.stringOf(fc.constantFrom(...pieces), { maxLength: 5 }), fc.fullUnicodeString())
    fc.assert(fc.property(texts, check), { seed: 3, numRuns: 3000 })
  })

  it.each(["1", "1s", " ", "1/"])("refuses a long run of %j", (piece) => {
    expect(Either.isLeft(parse(`1${piece.repeat(500_000)}!`))).toBe(true)
  })
})
