import { type ASTNode, EvaluationError } from "@marcbachmann/cel-js"
import { snippet } from "../../../internal/text.js"
import type { Overload } from "./functions.js"
import { fail, kindOf, missing, Stop, showType, spend, type Type, unwrap } from "./values.js"

/** The values of the variables: those of the answer, and those that macros bind, by depth. */
export interface Frame {
  readonly read: (name: string) => unknown
  readonly locals: Array<unknown>
}

/** A checked piece of an expression, ready to run. */
export interface Term {
  /** Its source, for messages. */
  readonly text: string
  readonly type: Type
  readonly run: (frame: Frame) => unknown
}

/** Checks a node, with one more local variable if a macro binds one. */
export type Build = (node: ASTNode, local?: ASTNode) => Term

/** Refuses an expression while it is compiled. */
export const refuse = (message: string): never => {
  throw new SyntaxError(message)
}

export const union = (types: ReadonlyArray<Type>): Type => [...new Set(types.flat())]

export const valueIn = (term: Term, frame: Frame): unknown => unwrap(term.run(frame), term.text)

/** A literal `null` fits anywhere: what fails on it is missing, like any other `null`. */
export const mayFit = ({ type }: Term, wanted: Type): boolean =>
  type.some((kind) => wanted.includes(kind)) || type.every((kind) => kind === "null")

/** Runs a term that must be true or false. */
export const condition = (term: Term, nullFits = true): ((frame: Frame) => boolean) => {
  const complain = (found: string): string => `${term.text} must be true or false, but is a ${found}`
  if (!term.type.includes("bool") && !(nullFits && mayFit(term, []))) refuse(complain(showType(term.type)))
  return (frame) => {
    const value = valueIn(term, frame)
    if (typeof value === "boolean") return value
    return value === null ? missing(term.text) : fail(complain(kindOf(value)))
  }
}

/** As with CEL's unknowns, what a later answer may supply outranks an error: it could yet settle the matter. */
const precedence = { NotJson: 2, Missing: 1, Error: 0 }

/** `||` and `exists` look for true, `&&` and `all` for false. Finding it anywhere outweighs a failure elsewhere. */
export const search = <A>(wanted: boolean, items: ReadonlyArray<A>, test: (item: A) => boolean): boolean => {
  let stop: Stop | undefined
  for (const item of items) {
    try {
      if (test(item) === wanted) return wanted
    } catch (error) {
      if (!(error instanceof Stop)) throw error
      spend(50)
      if (stop === undefined || precedence[error.reason._tag] > precedence[stop.reason._tag]) stop = error
    }
  }
  if (stop !== undefined) throw stop
  return !wanted
}

/** One printable line. cel-js draws the source below its first. */
export const messageOf = (error: unknown): string =>
  snippet(error instanceof EvaluationError ? error.summary : error instanceof Error ? error.message : String(error))

const showCall = (name: string, types: ReadonlyArray<string>): string => {
  const [first, ...rest] = types
  if (name.startsWith(".")) return `${first}${name}(${rest.join(", ")})`
  if (name.endsWith("_")) return `${name[0]}${first}`
  return /^\w{3}/.test(name) ? `${name}(${types.join(", ")})` : types.join(` ${name} `)
}

/** A call of a function or an operator. Whatever fails on `null` is missing. */
export const apply = (text: string, name: string, known: ReadonlyArray<Overload>, args: ReadonlyArray<Term>): Term => {
  const overloads = known.filter(
    (form) =>
      form.name === name &&
      form.params.length === args.length &&
      args.every((arg, i) => mayFit(arg, form.params[i] ?? []))
  )
  const complain = (types: ReadonlyArray<string>): string => `there is no ${showCall(name, types)}, in ${text}`
  if (overloads.length === 0) refuse(complain(args.map(({ type }) => showType(type))))
  const run = (frame: Frame): unknown => {
    const values = args.map((arg) => valueIn(arg, frame))
    const kinds = values.map(kindOf)
    const overload = overloads.find(({ params }) => kinds.every((kind, i) => params[i]?.includes(kind)))
    if (overload === undefined) {
      const absent = args[kinds.indexOf("null")]
      return absent === undefined ? fail(complain(kinds)) : missing(absent.text)
    }
    const result = attempt(overload, values, text)
    spend(
      Array.isArray(result)
        ? result.length
        : typeof result === "string" || result instanceof Uint8Array
          ? result.length / 16
          : 1
    )
    return result
  }
  return { text, type: union(overloads.map((form) => form.returns)), run }
}

const attempt = (overload: Overload, values: ReadonlyArray<unknown>, text: string): unknown => {
  try {
    return overload.run(values)
  } catch (error) {
    if (error instanceof RangeError) throw error
    spend(200)
    const outOfRange = error instanceof EvaluationError && error.code === "index_out_of_range"
    if (outOfRange || values.flat().includes(null)) return missing(text)
    return fail(`${messageOf(error)}, in ${text}`)
  }
}
