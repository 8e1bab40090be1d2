/** The variables that an answer gives to expressions. */
import * as Either from "effect/Either"
import { untimed } from "../cel/budget.js"
import { notJson, type Observation, type Read } from "../observation.js"
import { parseLines } from "./jsonLines.js"
import { parseLinks } from "./links.js"

export type Parsers = Readonly<Record<string, (answer: Observation) => Read<unknown>>>

/** Each of these runs at most once for an answer, and only if its variable is read. */
export const parsers: Parsers = {
  // The output has the answer's JSON, so it is parsed with or without an expression.
  body: (answer) =>
    Either.mapLeft(
      untimed(() => answer.json),
      () => notJson(answer)
    ),
  lines: parseLines,
  links: ({ headers, url }) => Either.right(parseLinks(headers?.link ?? "", url))
}

/** A pattern for the end of a text would take quadratic time. */
const withoutTrailingBreaks = (text: string): string => {
  let end = text.length
  while (text[end - 1] === "\n") end -= text[end - 2] === "\r" ? 2 : 1
  return text.slice(0, end)
}

export class AnswerScope {
  private readonly parsed: Record<string, Read<unknown>> = {}

  constructor(
    private readonly answer: Observation,
    private readonly parsers: Parsers
  ) {}

  /** An expression that spells a line break sees the ones at the end of a command's or a file's text. */
  read(variable: string, spellsLineBreak = false): Read<unknown> {
    const { answer } = this
    switch (variable) {
      case "status":
        return Either.right(BigInt(answer.status))
      case "headers":
        return Either.right(answer.headers ?? {})
      case "latency":
        return Either.right(answer.latency)
      case "text":
        return Either.right(answer.isOutput && !spellsLineBreak ? withoutTrailingBreaks(answer.text) : answer.text)
      default:
        this.parsed[variable] ??= this.parsers[variable]?.(answer) ?? Either.right(undefined)
        return this.parsed[variable]
    }
  }
}
