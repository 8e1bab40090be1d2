import * as Either from "effect/Either"
import { maxDepth, parseJson } from "../../../internal/http/body/json.js"
import { checkTime } from "../cel/budget.js"
import { malformed, type Observation, type Read, unusable } from "../observation.js"

const maxLines = 500_000

/** The value of each line that is not blank. */
export const parseLines = (answer: Observation): Read<ReadonlyArray<unknown>> => {
  const lines = answer.text.split(/\r\n?|\n/, maxLines + 2)
  if (lines.at(-1) === "" && lines.length <= maxLines + 1) lines.pop()
  if (lines.length > maxLines) return Either.left(unusable(answer, `the text has more than ${maxLines} lines`))
  const values: Array<unknown> = []
  for (const [index, written] of lines.entries()) {
    checkTime()
    // Trimming also drops the byte order mark that a file brings along when it is joined to another.
    const line = written.trim()
    if (line === "") continue
    const value = parseJson(line)
    if (Either.isRight(value)) values.push(value.right)
    else if (value.left === "syntax") {
      return Either.left(malformed(answer, `line ${index + 1} is not JSON: ${answer.line(line)}`))
    } else return Either.left(unusable(answer, `the JSON of line ${index + 1} is nested more than ${maxDepth} deep`))
  }
  return Either.right(values)
}
