import { type ASTNode, Optional, serialize } from "@marcbachmann/cel-js"
import { UnsignedInt } from "@marcbachmann/cel-js/evaluator"
import { snippet } from "../../../internal/text.js"
import { nearest } from "../../config/nearest.js"
import { environment, functions } from "./functions.js"
import { macros } from "./macros.js"
import { operators } from "./operators.js"
import { apply, type Build, condition, type Frame, mayFit, refuse, search, type Term, union, valueIn } from "./term.js"
import { anyKind, equals, kindOf, lookUp, missing, showType, type Type, toKey, unwrap } from "./values.js"

/** The variables in sight: those of the answer, and those that enclosing macros bind, outermost first. */
export interface Names {
  readonly variables: ReadonlyArray<string>
  readonly locals: ReadonlyArray<string>
}

const variableTypes = new Map<string, Type>([
  ["status", ["number"]],
  ["headers", ["map"]],
  ["text", ["string"]]
])

const typeNames = ["bool", "bytes", "double", "int", "list", "map", "null_type", "string", "type"]

const constant = (text: string, value: unknown): Term => ({ text, type: [kindOf(value)], run: () => value })

const variable = (name: string, { variables, locals }: Names): Term => {
  const slot = locals.lastIndexOf(name)
  if (slot !== -1) return { text: name, type: anyKind, run: (frame) => frame.locals[slot] }
  if (variables.includes(name)) {
    return { text: name, type: variableTypes.get(name) ?? anyKind, run: (frame) => frame.read(name) }
  }
  if (typeNames.includes(name)) return constant(name, environment.evaluate(name))
  const known = [...variables, ...locals]
  const near = nearest(name, [...known, "true", "false", "null"])
  const field = variables.includes("body") ? `, or body.${name}` : ""
  const hint = `did you mean ${near === undefined ? "" : `${near}, or `}"${name}" in quotes${field}?`
  return refuse(`unknown variable ${name} (there are ${known.join(", ")}): ${hint}`)
}

/** After one optional step, the rest of a path is optional too. */
const access = (text: string, holder: Term, key: Term, isOptional: boolean, type: Type): Term => {
  if (!mayFit(holder, ["map", "list"])) refuse(`${holder.text} is a ${showType(holder.type)}, so there is no ${text}`)
  const run = (frame: Frame): unknown => {
    const from = holder.run(frame)
    const name = valueIn(key, frame) ?? missing(key.text)
    if (from instanceof Optional) return Optional.of(lookUp(from.orValue(null), name))
    const found = lookUp(from, name)
    return isOptional ? Optional.of(found) : found === undefined ? missing(text) : found
  }
  return { text, type, run }
}

/** Values of different kinds are unequal. Where that is sure before any answer, as in `status == "200"`, it is a slip. */
const equality = (text: string, left: Term, right: Term, wanted: boolean): Term => {
  if (!mayFit(left, right.type) && !mayFit(right, left.type)) {
    refuse(
      `${text} compares a ${showType(left.type)} with a ${showType(right.type)}; convert one with int() or string()`
    )
  }
  const run = (frame: Frame): boolean => {
    const [a, b] = [left.run(frame), right.run(frame)]
    const bothOptional = a instanceof Optional && b instanceof Optional
    return (bothOptional ? equals(a, b) : equals(unwrap(a, left.text), unwrap(b, right.text))) === wanted
  }
  return { text, type: ["bool"], run }
}

const call = (text: string, name: string, args: Array<ASTNode>, build: Build, slot: number): Term => {
  const macro = macros.get(`${name}/${args.length}`)
  if (macro !== undefined) return { text, ...macro({ build, slot }, ...args) }
  const known = [...functions().map((form) => form.name), ...[...macros.keys()].map((key) => key.slice(0, -2))]
  if (!known.includes(name)) {
    const near = nearest(name, known)
    refuse(`unknown function ${name}()${near === undefined ? "" : `: did you mean ${near}()?`}`)
  }
  return apply(
    text,
    name,
    functions(),
    args.map((arg) => build(arg))
  )
}

/**
 * Checks cel-js's syntax tree and turns it into closures. Its own evaluator does not fit answers from servers: it keeps
 * ints from doubles, cannot tell `null` from a wrong type, and takes a key named `constructor` for a class.
 */
export const buildTerm = (node: ASTNode, names: Names): Term => {
  const text = snippet(serialize(node), 80)
  const build: Build = (child, local) =>
    buildTerm(child, local?.op === "id" ? { ...names, locals: [...names.locals, local.args] } : names)
  switch (node.op) {
    case "value":
      // An unsigned literal is an int like any other.
      return constant(text, node.args instanceof UnsignedInt ? node.args.value : node.args)
    case "id":
      return variable(node.args, names)
    case ".":
    case ".?":
    case "[]":
    case "[?]": {
      const [from, field] = node.args
      const holder = build(from)
      const name = typeof field === "string" ? field : field.op === "value" ? field.args : undefined
      const isHeader = holder.type === variableTypes.get("headers")
      if (isHeader && typeof name === "string" && name !== name.toLowerCase()) {
        refuse(`header names are lower-case: write headers["${name.toLowerCase()}"]`)
      }
      const key = typeof field === "string" ? constant(field, field) : build(field)
      return access(text, holder, key, node.op.includes("?"), isHeader ? ["string"] : anyKind)
    }
    case "list": {
      const elements = node.args.map((element) => build(element))
      return { text, type: ["list"], run: (frame) => elements.map((element) => element.run(frame)) }
    }
    case "map": {
      const entries = node.args.map(([key, value]) => [build(key), build(value)] as const)
      const run = (frame: Frame): unknown =>
        Object.fromEntries(
          entries.map(([key, value]) => [toKey(valueIn(key, frame) ?? missing(key.text)), value.run(frame)])
        )
      return { text, type: ["map"], run }
    }
    case "?:": {
      const [test, yes, no] = [condition(build(node.args[0])), build(node.args[1]), build(node.args[2])]
      return { text, type: union([yes.type, no.type]), run: (frame) => (test(frame) ? yes : no).run(frame) }
    }
    case "||":
    case "&&": {
      const tests = node.args.map((side) => condition(build(side)))
      return { text, type: ["bool"], run: (frame) => search(node.op === "||", tests, (test) => test(frame)) }
    }
    case "==":
    case "!=":
      return equality(text, build(node.args[0]), build(node.args[1]), node.op === "==")
    case "call":
      return call(text, node.args[0], node.args[1], build, names.locals.length)
    case "rcall": {
      const [name, receiver, args] = node.args
      const namespace = receiver.op === "id" && ["cel", "optional"].includes(receiver.args) ? receiver.args : ""
      return call(text, `${namespace}.${name}`, [receiver, ...args], build, names.locals.length)
    }
    default:
      return apply(
        text,
        node.op,
        operators,
        [node.args].flat().map((operand) => build(operand))
      )
  }
}
