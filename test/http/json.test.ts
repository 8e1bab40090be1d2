import { Either } from "effect"
import fc from "fast-check"
import { expect, it } from "vitest"
import { maxDepth, parseJson, stringifyJson } from "../../src/internal/http/body/json.js"

const parse = (text) => Either.merge(parseJson(text))
const big = "12345678901234567890"

it.each([
  ["", null],
  [" \r\n", null],
  ["9007199254740991", 9007199254740991],
  ["9007199254740992", 9007199254740992n],
  ["-9007199254740993", -9007199254740993n],
  [`[${big}.5, ${big}e0, 0.${big}, -0, 1e999]`, [Number(`${big}.5`), Number(big), Number(`0.${big}`), -0, Infinity]],
  [`{"${big}":"${big}","a\\\\":${big},"b":"\\" ${big}"}`, { [big]: big, "a\\": BigInt(big), b: `" ${big}` }],
  [`{"a":[],"a":{},"b":1,"b":${big}}`, { a: {}, b: BigInt(big) }]
])("reads %j", (text, value) => expect(parse(text)).toEqual(value))

it.each(["<html>", "{", '{"a":1} x', `{${big}:1}`, `0${big}`, "NaN", `[INFO] ${"\u001b[0m".repeat(1000)}`])(
  "refuses non-JSON %#",
  (text) => expect(parseJson(text)).toEqual(Either.left("syntax"))
)

it.each(["1", big])("keeps keys that mean something to JavaScript as data, beside %s", (id) => {
  const text = `{"__proto__":{"id":${id}},"constructor":null,"toJSON":1,"isLosslessNumber":true,"toString":"x"}`
  expect(Object.getPrototypeOf(parse(text))).toBe(Object.prototype)
  expect(stringifyJson(parse(text))).toBe(text)
})

it("limits nesting, not brackets", () => {
  const nested = (depth) => `${"[".repeat(depth)}${big}${"]".repeat(depth)}`
  expect(stringifyJson(parse(nested(maxDepth)))).toBe(nested(maxDepth))
  expect(parseJson(nested(maxDepth + 1))).toEqual(Either.left("too-deep"))
  expect(parseJson('{"a":'.repeat(1_000_000))).toEqual(Either.left("too-deep"))
  const flat = [`\\"${"[".repeat(1000)}`, ...Array(1000).fill([{}])]
  expect(parse(JSON.stringify(flat))).toEqual(flat)
})

it("gets through long strings of escapes", () => {
  const value = ["\\".repeat(500_000), '"'.repeat(500_000), BigInt(big)]
  expect(parse(stringifyJson(value))).toEqual(value)
})

it("limits the length of an integer", () => {
  expect(parse("7".repeat(10_000))).toBe(BigInt("7".repeat(10_000)))
  expect(parseJson("7".repeat(10_001))).toEqual(Either.left("syntax"))
})

it("prints nothing as null", () => expect(stringifyJson(undefined)).toBe("null"))

it("round-trips any value with big integers in it", () => {
  const unsafe = fc.bigInt().filter((n) => !Number.isSafeInteger(Number(n)))
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(unsafe, unsafe.map(String), fc.maxSafeInteger(), fc.fullUnicodeString(), fc.constant(null)),
      fc.array(tie("value")),
      fc.dictionary(fc.string(), tie("value"))
    )
  }))
  const check = (value) => {
    expect(parse(stringifyJson(value))).toEqual(value)
  }
  fc.assert(fc.property(value, check), { seed: 1, numRuns: 300 })
})

it("accepts just what JSON.parse accepts, with the same value once rounded", () => {
  const pieces = fc.stringOf(fc.constantFrom(...'[]{}",:\\-.e1', big, '"a"'), { minLength: 1, maxLength: 6 })
  const check = (text) => {
    const rounded = (json) => JSON.stringify(JSON.parse(json))
    const expected = Either.try({ try: () => rounded(text), catch: () => "syntax" })
    expect(Either.map(parseJson(text), (value) => rounded(stringifyJson(value)))).toEqual(expected)
  }
  fc.assert(fc.property(fc.oneof(pieces, fc.json()), check), { seed: 2, numRuns: 3000 })
})
