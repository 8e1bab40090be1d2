import { evaluate, Optional } from "@marcbachmann/cel-js"
import { Duration } from "@marcbachmann/cel-js/evaluator"

/** An int is a bigint and a double is a number, as in cel-js. They mix, so they are one kind. */
export const anyKind = [
  "null",
  "bool",
  "number",
  "string",
  "bytes",
  "list",
  "map",
  "timestamp",
  "duration",
  "type"
] as const

export type Kind = (typeof anyKind)[number]

/** The static type of an expression: every kind that its value could have. */
export type Type = ReadonlyArray<Kind>

export const showType = (type: Type): string => (type.length > 2 ? "any" : type.join(" or "))

/** Why an evaluation has no value. */
export type NoValue =
  | { readonly _tag: "Missing"; readonly what: string }
  | { readonly _tag: "NotJson" }
  | { readonly _tag: "Error"; readonly message: string }

/** Thrown to end an evaluation. Not an `Error`: "not yet" is the usual answer, and a stack trace costs more than all else. */
export class Stop {
  constructor(readonly reason: NoValue) {}
}

export const missing = (what: string): never => {
  throw new Stop({ _tag: "Missing", what })
}

export const fail = (message: string): never => {
  throw new Stop({ _tag: "Error", message })
}

/** Evaluation is synchronous, so one budget serves all. */
let budget: { left: number; scope: { readonly text: string } | undefined } = { left: 0, scope: undefined }

/** Runs within a million steps, and four more for each character of the answer. The text is read only if those are needed. */
export const budgeted = <A>(scope: { readonly text: string }, run: () => A): A => {
  budget = { left: 1_000_000, scope }
  try {
    return run()
  } finally {
    budget.scope = undefined
  }
}

/** A short expression can ask for exponential work. This throws past `||` and `exists`, which absorb a `Stop`. */
export const spend = (steps: number): void => {
  budget.left -= steps
  if (budget.left >= 0) return
  budget = { left: budget.left + 4 * (budget.scope?.text.length ?? 0), scope: undefined }
  if (budget.left < 0) throw new RangeError("the expression takes too many steps")
}

// cel-js does not export the class.
const typePrototype: unknown = Object.getPrototypeOf(evaluate("int"))

/** Goes by prototypes, never by `constructor`, which in a body is a key like any other. */
export const kindOf = (value: unknown): Kind => {
  if (typeof value === "string") return "string"
  if (isNumber(value)) return "number"
  if (typeof value === "boolean") return "bool"
  if (value === null || value === undefined) return "null"
  if (Array.isArray(value)) return "list"
  const prototype: unknown = Object.getPrototypeOf(value)
  if (prototype === Object.prototype) return "map"
  if (value instanceof Duration) return "duration"
  if (prototype === typePrototype) return "type"
  return value instanceof Date ? "timestamp" : value instanceof Uint8Array ? "bytes" : "map"
}

export const isNumber = (value: unknown): value is number | bigint =>
  typeof value === "number" || typeof value === "bigint"

export const isMap = (value: unknown): value is Readonly<Record<string, unknown>> => kindOf(value) === "map"

/** An optional stands for its value wherever a value is needed, and is missing when it is empty. */
export const unwrap = (value: unknown, what: string): unknown =>
  value instanceof Optional ? (value.hasValue() ? unwrap(value.value(), what) : missing(what)) : value

/** Every digit, and never an exponent. */
export const digits = (value: number | bigint): string =>
  String(value).includes("e")
    ? value.toLocaleString("en-US", { useGrouping: false, maximumSignificantDigits: 21 })
    : String(value)

export const toKey = (value: unknown): string => {
  if (typeof value === "string") return value
  if (isNumber(value)) return digits(value)
  return typeof value === "boolean" ? String(value) : fail(`a ${kindOf(value)} cannot be a key`)
}

/** `undefined` when it is not there. A server may send `""`, `false` or `[]` where an object will be later. */
export const lookUp = (holder: unknown, key: unknown): unknown => {
  if (isMap(holder)) {
    const name = toKey(key)
    return Object.hasOwn(holder, name) ? holder[name] : undefined
  }
  if (!Array.isArray(holder) || typeof key === "string") return undefined
  return isNumber(key) && Number.isInteger(Number(key)) ? holder[Number(key)] : fail("an index must be a whole number")
}

export const equals = (a: unknown, b: unknown): boolean => {
  if (a === b) return true
  spend(1)
  if (isNumber(a) && isNumber(b)) return a <= b && a >= b
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false
  if (a instanceof Optional || b instanceof Optional) {
    return a instanceof Optional && b instanceof Optional && equals(a.orValue(undefined), b.orValue(undefined))
  }
  const kind = kindOf(a)
  if (kind !== kindOf(b) || kind === "type") return false
  if (kind === "timestamp" || kind === "duration") return Number(a) === Number(b)
  const entries = Object.entries(a)
  spend(entries.length)
  return (
    entries.length === Object.keys(b).length &&
    entries.every(([key, value]) => Object.hasOwn(b, key) && equals(value, Reflect.get(b, key)))
  )
}

/** As JSON would hold it: a duration is seconds, a timestamp ISO 8601, bytes base64, and only a big integer a bigint. */
export const toData = (result: unknown, what: string): unknown => {
  const value = unwrap(result, what)
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value
  if (typeof value !== "object" || value === null) return value
  if (Array.isArray(value)) {
    spend(value.length + 4)
    return value.map((element) => toData(element, what))
  }
  if (value instanceof Date) return value.toISOString()
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64")
  if (kindOf(value) === "duration") return Number(value) / 1000
  if (kindOf(value) === "type") return Reflect.get(value, "name")
  const entries = Object.entries(value)
  spend(entries.length)
  return Object.fromEntries(entries.map(([key, field]) => [key, toData(field, what)]))
}
