import { ParseError } from "@marcbachmann/cel-js"
import * as Either from "effect/Either"
import { snippet } from "../../internal/text.js"
import { buildTerm } from "./cel/build.js"
import { environment } from "./cel/functions.js"
import { condition, type Frame, messageOf } from "./cel/term.js"
import { budgeted, missing, type NoValue, Stop, toData } from "./cel/values.js"

/** What a scope's `body` gives when the text is not JSON. Registered, so a caller can make it without loading this module. */
export const notJson: unique symbol = Symbol.for("effect-poller/notJson")

/** What an expression can see. A variable is read only if the evaluation needs it, so getters can be lazy. */
export type Scope = {
  readonly status: number
  readonly headers: Readonly<Record<string, string | undefined>>
  readonly text: string
  readonly body: unknown
  readonly item?: unknown
  readonly cursor?: unknown
}

/** A value is plain data, as `parseJson` gives it. `what` is the piece of the source that was absent or `null`. */
export type Outcome = { readonly _tag: "Value"; readonly value: unknown } | NoValue

/** A checked CEL expression. `evaluate` never throws. */
export interface Expression {
  readonly source: string
  evaluate(scope: Scope): Outcome
}

const maxLength = 4096

/** Habits from other languages, looked for outside strings once an expression has been refused. */
const habits: ReadonlyArray<readonly [RegExp, string]> = [
  [/[“”‘’]/, "use straight quotes"],
  [/[^\S \t\r\n]|\u200b/, "it has a non-breaking or invisible space"],
  [/[=!]==/, "compare with == or !="],
  [/=~/, 'match with text.matches("...")'],
  [/(?<![=!<>])=(?![=>])/, "compare with ==, not ="],
  [/\s(?:and|or)\s|(?:^|\s)not\s|[^&]&[^&]|[^|]\|[^|]/i, "the logical operators are &&, || and !"],
  [/^\s*\$?\.[a-z]/i, "a path starts with a variable, as in body.state"],
  [/\.\w+-[a-z]/i, 'a name with a dash goes in brackets, as in headers["content-type"]'],
  [/\?\.[a-z]/i, "an optional field is written body.?name"],
  [/\.length\b/, "a length is written size(x)"]
]

const explain = (source: string, error: unknown): string => {
  const problem =
    error instanceof ParseError
      ? `syntax error at character ${(error.range?.start ?? 0) + 1}: ${snippet(error.summary)}`
      : messageOf(error)
  const code = source.replace(/"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g, '""')
  const hint = habits.find(([pattern]) => pattern.test(code))?.[1]
  return hint === undefined ? problem : `${problem}; ${hint}`
}

const read = (scope: Scope, name: string): unknown => {
  const value: unknown = Reflect.get(scope, name)
  if (value === notJson) throw new Stop({ _tag: "NotJson" })
  if (value === undefined) return missing(name)
  return name === "status" ? BigInt(scope.status) : value
}

const toExpression = (source: string, variables: ReadonlyArray<string>, expected?: "bool"): Expression => {
  const term = buildTerm(environment.parse(source).ast, { variables, locals: [] })
  const run = expected === "bool" ? condition(term, false) : term.run
  const evaluate = (scope: Scope): Outcome => {
    const frame: Frame = { read: (name) => read(scope, name), locals: [] }
    try {
      const value = budgeted(scope, () => toData(run(frame), term.text))
      // `done / total` has no value yet while the total is 0.
      return typeof value === "number" && !Number.isFinite(value) ? missing(term.text) : { _tag: "Value", value }
    } catch (error) {
      return error instanceof Stop ? error.reason : { _tag: "Error", message: messageOf(error) }
    }
  }
  return { source, evaluate }
}

/**
 * Checks a CEL expression over `variables`, or says in one line what is wrong with it. With `"bool"`, one that can never
 * be true or false is refused, and every value is a boolean: `null` is missing, and anything else an error.
 */
export const compile = (
  source: string,
  variables: ReadonlyArray<string>,
  expected?: "bool"
): Either.Either<Expression, string> => {
  if (source.trim() === "") return Either.left('the expression is empty; write one such as body.state == "done"')
  if (source.length > maxLength) return Either.left(`the expression is longer than ${maxLength} characters`)
  return Either.try({ try: () => toExpression(source, variables, expected), catch: (error) => explain(source, error) })
}
