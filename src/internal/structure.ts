/** Compares values by what they hold, even if a probe gives the same object each time and changes it in between. */
import * as Equal from "effect/Equal"
import * as Predicate from "effect/Predicate"
import { jsonOf } from "./loggable.js"

/** An object can say under this key what it holds. An HTTP answer does, as its `Date` header is never the same twice. */
export const Contents: unique symbol = Symbol.for("effect-poller/Contents")

const textOf = (key: unknown): string => (typeof key === "object" ? "" : String(key))

/** The order of keys says nothing, so they are sorted. Objects among them keep their order. */
const byText = (a: unknown, b: unknown): number => Number(textOf(a) > textOf(b)) - Number(textOf(a) < textOf(b))

const partsOf = (value: object): Iterable<unknown> | undefined => {
  if (Predicate.hasProperty(value, Contents)) return [value[Contents]]
  if (value instanceof Date) return [value.getTime()]
  if (value instanceof URL) return [value.href]
  if (Array.isArray(value)) return value
  if (value instanceof Map) return [...value].sort(([a], [b]) => byText(a, b))
  if (value instanceof Set) return [...value].sort(byText)
  // Effect's collections keep their elements in trees whose form depends on their history.
  if (Equal.isEqual(value) && Predicate.isIterable(value) && !Predicate.hasProperty(value, "_tag")) return value
  const fields = Object.entries(value).sort(([a], [b]) => byText(a, b))
  if (Equal.isEqual(value)) return fields.length > 0 ? fields : undefined
  if (value instanceof Error) return [value.name, value.message, ...fields]
  // A class with private fields shows them only this way.
  if (Predicate.hasProperty(value, "toJSON") && typeof value.toJSON === "function") return [jsonOf(value), ...fields]
  // With no field to read, as in a `Response`, nothing shows that two are alike.
  return fields.length > 0 || Object.getPrototypeOf(value) === Object.prototype ? fields : undefined
}

/** A copy of what a value holds, as nested arrays. An object that is met again has the same copy, so a cycle stays one. */
export const shapeOf = (value: unknown, copies = new Map<object, unknown>()): unknown => {
  if (typeof value !== "object" || value === null) return value
  if (value instanceof Uint8Array) return new Uint8Array(value)
  if (copies.has(value)) return copies.get(value)
  const parts = partsOf(value)
  if (parts === undefined) return value
  const copy: Array<unknown> = [Array.isArray(value)]
  copies.set(value, copy)
  for (const part of parts) copy.push(shapeOf(part, copies))
  return copy
}

/** Whether two results of `shapeOf` are the same. A pair that is met again is not compared again. */
export const sameShape = (a: unknown, b: unknown, met = new Map<object, Set<object>>()): boolean => {
  if (a instanceof Uint8Array && b instanceof Uint8Array) {
    return a.length === b.length && a.every((byte, at) => byte === b[at])
  }
  if (Array.isArray(a) && Array.isArray(b)) {
    const others = met.get(a) ?? new Set()
    if (others.has(b)) return true
    met.set(a, others.add(b))
    return a.length === b.length && a.every((part, at) => sameShape(part, b[at], met))
  }
  return a === b || Object.is(a, b) || (Equal.isEqual(a) && Equal.equals(a, b))
}
