/** Checks all of a poll's expressions, and loads what they need. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Struct from "effect/Struct"
import { type Invalid, invalid } from "../config/option.js"
import type { Poll } from "../config/pollSpec.js"
import type { Env } from "../config/variables.js"
import { compile, type Expression } from "./expression.js"
import { declarationOf, isRuleName, type RuleName } from "./ruleTable.js"
import { type Parsers, parsers } from "./variables/answerScope.js"

export interface Program {
  readonly expressions: Partial<Record<RuleName, Expression>>
  /** Only the variables that the expressions name, and that are set. */
  readonly env: Readonly<Record<string, string>>
  readonly parsers: Parsers
}

export const reads = ({ paths }: Expression, name: string): boolean => paths.some(({ variable }) => variable === name)

const namedIn = (expressions: ReadonlyArray<Expression>, env: Env): Program["env"] =>
  Object.fromEntries(
    expressions
      .flatMap(({ paths }) => paths)
      .flatMap(({ variable, key = "" }) =>
        variable === "env" && typeof env[key] === "string" ? [[key, env[key]]] : []
      )
  )

export const programOf = ({ options, where, fromApi }: Poll, env: Env): Effect.Effect<Program, Invalid> =>
  Effect.gen(function* () {
    const expressions: Program["expressions"] = {}
    for (const name of Struct.keys(options)) {
      if (!isRuleName(name)) continue
      const [source, { variables, expected }] = [options[name], declarationOf(name)]
      if (source === undefined) continue
      const compiled = yield* Effect.promise(() => compile(source, variables, expected))
      const expression = yield* Either.mapLeft(compiled, (problem) => invalid(where(name), problem))
      if (fromApi && reads(expression, "env")) {
        return yield* invalid(where(name), "a poll sent through the API cannot read env")
      }
      expressions[name] = expression
    }
    const all = Object.values(expressions)
    const xml = all.some((it) => reads(it, "xml")) && (yield* Effect.promise(() => import("./variables/xml.js")))
    return { expressions, env: namedIn(all, env), parsers: xml ? { ...parsers, xml: xml.parseXml } : parsers }
  })
