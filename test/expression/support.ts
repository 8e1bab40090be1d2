import * as Either from "effect/Either"
import { compile } from "../../src/app/expression/expression.js"

const deaf = { saw() {}, warn() {} }

/** Stands for a variable whose text does not parse. */
export const unreadable = Symbol("unreadable")

/** Evaluates a checked expression over an object's fields. */
export const outcomeOver = (expression, values, millis = 60_000) =>
  expression.evaluate(
    (name) => (values[name] === unreadable ? Either.left(name) : Either.right(values[name])),
    { millis, size: () => 0 },
    deaf
  )

export const compiled = async (source, variables = [], expected = undefined) =>
  Either.getOrThrowWith(await compile(source, variables, expected), (message) => new Error(message))
