import { type ASTNode, Optional } from "@marcbachmann/cel-js"
import { type Build, condition, type Frame, mayFit, refuse, search, type Term, valueIn } from "./term.js"
import { anyKind, fail, isMap, kindOf, lookUp, missing, showType, spend } from "./values.js"

/** A call whose arguments are not simply evaluated first. As with an overload, a receiver is the first of `args`. */
interface Call {
  readonly build: Build
  /** Where in the frame a variable that this call binds is kept. */
  readonly slot: number
}

type Macro = (call: Call, ...args: Array<ASTNode>) => Omit<Term, "text">

/** A list's elements or a map's keys, and a way to run something with the variable bound to one of them. */
const loop = (
  { build, slot }: Call,
  range: ASTNode,
  type: Term["type"],
  fold: (items: ReadonlyArray<unknown>, bind: (item: unknown) => Frame) => unknown
): Omit<Term, "text"> => {
  const source = build(range)
  const complain = (found: string): string => `${source.text} must be a list or a map, but is a ${found}`
  if (!mayFit(source, ["list", "map"])) refuse(complain(showType(source.type)))
  const run = (frame: Frame): unknown => {
    const value = valueIn(source, frame) ?? missing(source.text)
    const items = Array.isArray(value) ? value : isMap(value) ? Object.keys(value) : fail(complain(kindOf(value)))
    return fold(items, (item) => {
      spend(1)
      frame.locals[slot] = item
      return frame
    })
  }
  return { type, run }
}

const quantifier =
  (wanted: boolean): Macro =>
  (call, range, name, predicate) => {
    const test = condition(call.build(predicate, name))
    return loop(call, range, ["bool"], (items, bind) => search(wanted, items, (item) => test(bind(item))))
  }

const existsOne: Macro = (call, range, name, predicate) => {
  const test = condition(call.build(predicate, name))
  return loop(call, range, ["bool"], (items, bind) => items.filter((item) => test(bind(item))).length === 1)
}

const select = (
  call: Call,
  range: ASTNode,
  name: ASTNode,
  predicate?: ASTNode,
  transform = name
): Omit<Term, "text"> => {
  const test = predicate === undefined ? () => true : condition(call.build(predicate, name))
  const { run } = call.build(transform, name)
  return loop(call, range, ["list"], (items, bind) =>
    items.filter((item) => test(bind(item))).map((item) => run(bind(item)))
  )
}

const has: Macro = ({ build }, field) => {
  if (field.op !== ".") return refuse("has() takes a field, as in has(body.error)")
  const holder = build(field.args[0])
  const run = (frame: Frame): boolean => {
    const value = holder.run(frame)
    return lookUp(value instanceof Optional ? value.orValue(null) : value, field.args[1]) !== undefined
  }
  return { type: ["bool"], run }
}

const bind: Macro = ({ build, slot }, _namespace, name, value, body) => {
  const bound = build(value)
  const { type, run } = build(body, name)
  return {
    type,
    run: (frame) => {
      frame.locals[slot] = bound.run(frame)
      return run(frame)
    }
  }
}

/** Runs a term as an optional. A plain value is one that is there. */
const optional =
  ({ run }: Term) =>
  (frame: Frame): Optional => {
    const value = run(frame)
    return value instanceof Optional ? value : Optional.of(value)
  }

const orElse =
  (present: (value: Optional) => unknown): Macro =>
  ({ build }, receiver, fallback) => {
    const [first, second] = [optional(build(receiver)), build(fallback)]
    const run = (frame: Frame): unknown => {
      const value = first(frame)
      return value.hasValue() ? present(value) : second.run(frame)
    }
    return { type: anyKind, run }
  }

const hasValue: Macro = ({ build }, receiver) => {
  const run = optional(build(receiver))
  return { type: ["bool"], run: (frame) => run(frame).hasValue() }
}

const value: Macro = ({ build }, receiver) => {
  const term = build(receiver)
  return { type: term.type, run: (frame) => valueIn(term, frame) }
}

/** By name and number of arguments. */
export const macros: ReadonlyMap<string, Macro> = new Map<string, Macro>([
  ["has/1", has],
  [".all/3", quantifier(false)],
  [".exists/3", quantifier(true)],
  [".exists_one/3", existsOne],
  [".filter/3", select],
  [".map/3", (call, range, name, transform) => select(call, range, name, undefined, transform)],
  [".map/4", select],
  [".hasValue/1", hasValue],
  [".value/1", value],
  [".or/2", orElse((first) => first)],
  [".orValue/2", orElse((first) => first.value())],
  ["cel.bind/4", bind],
  ["optional.of/2", ({ build }, _namespace, value) => ({ type: anyKind, run: optional(build(value)) })],
  ["optional.none/1", () => ({ type: anyKind, run: Optional.none })]
])
