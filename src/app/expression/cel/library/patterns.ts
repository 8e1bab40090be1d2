/** The patterns of `matches`. This module is loaded only for an expression that has one. */
import * as Either from "effect/Either"
import { RE2JS } from "re2js"
import { watched } from "../budget.js"

export interface Pattern {
  readonly source: string
  /** Only JavaScript accepts it, so its time is not linear in the text. */
  readonly backtracks: boolean
  readonly test: (text: string) => boolean
}

/** RE2's time is at worst the text's length times the program's size, and some setting up. This much takes some tens of milliseconds. */
const quickWork = 1_000_000

const inRe2 = (source: string): Pattern => {
  let idle: RE2JS | undefined = RE2JS.compile(source)
  const size = idle.programSize()
  const match = (text: string): boolean => {
    // A match that is stopped may leave the program's caches half written, so only one that ends gives it back.
    const program = idle ?? RE2JS.compile(source)
    idle = undefined
    const found = program.test(text)
    idle = program
    return found
  }
  const test = (text: string): boolean =>
    (text.length + 100) * size < quickWork ? match(text) : watched(() => match(text))
  return { source, backtracks: false, test }
}

/** JavaScript would take these for plain letters, and match something else in silence. */
const onlyRe2 = /\\[AzQ]|\[:\^?[a-z]+:\]/

/** Flags come first, as in `(?i)done`. */
const inJavaScript = (source: string): Pattern | undefined => {
  const [, flags = "", rest = ""] = /^(?:\(\?([ims]+)\))?(.*)$/s.exec(source) ?? []
  if (onlyRe2.test(rest.replaceAll("\\\\", ""))) return undefined
  const program = Either.getOrUndefined(Either.try(() => new RegExp(rest, flags + (/\\p\{/i.test(rest) ? "u" : ""))))
  return program && { source, backtracks: true, test: (text) => watched(() => program.test(text)) }
}

/** RE2, or else JavaScript, which also has lookaround and back-references. On the left is RE2's complaint. */
export const compilePattern = (source: string): Either.Either<Pattern, string> => {
  try {
    return Either.right(inRe2(source))
  } catch (error) {
    const complaint = String(error instanceof Error ? error.message : error).replace("error parsing regexp: ", "")
    return Either.fromNullable(inJavaScript(source), () => `invalid regular expression: ${complaint}`)
  }
}
