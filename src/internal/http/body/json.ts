import * as Either from "#effect/Either"

/** Deeper JSON is refused, so that whatever walks a parsed value may recurse. */
export const maxDepth = 500

/** Reading digits takes more than linear time: one integer the size of a body would block the process for seconds. */
const maxDigits = 10_000

/** Every integer of fewer digits fits a double. */
const longNumber = /(?<![\d."])\d{16}/

/** Where the string that opens at `start` closes. */
const endOfString = (text: string, start: number): number => {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let slashes = 0
    while (text[end - slashes - 1] === "\\") slashes++
    if (slashes % 2 === 0) return end
  }
  return text.length
}

const isTooDeep = (text: string): boolean => {
  if (text.length <= maxDepth || !/^\s*[[{]/.test(text)) return false
  let depth = 0
  for (let at = 0; at < text.length && depth <= maxDepth; at++) {
    const character = text[at]
    if (character === '"') at = endOfString(text, at)
    else if (character === "[" || character === "{") depth++
    else if ((character === "]" || character === "}") && --depth === 0) break
  }
  return depth > maxDepth
}

/**
 * Big integers pass through the native parser and printer as strings that start with a mark. It is new each time and
 * never leaves this module, so no text from a server can be taken for one.
 */
const newMark = (): string => `${crypto.getRandomValues(new Uint32Array(4)).join("_")}:`

/** `text` must be valid JSON. */
const markBigIntegers = (text: string, mark: string): string => {
  const token = /"|-?\d[\d.eE+-]*/g
  let marked = ""
  let copied = 0
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    const [found] = match
    if (found === '"') token.lastIndex = endOfString(text, match.index) + 1
    else if (found.length > 15 && !/[.eE]/.test(found) && !Number.isSafeInteger(Number(found))) {
      if (found.length > maxDigits) throw new SyntaxError("integer too long")
      marked += `${text.slice(copied, match.index)}"${mark}${found}"`
      copied = token.lastIndex
    }
  }
  return marked + text.slice(copied)
}

const parseExactly = (text: string): unknown => {
  const rounded: unknown = JSON.parse(text)
  if (!longNumber.test(text)) return rounded
  const mark = newMark()
  const marked = markBigIntegers(text, mark)
  if (marked.length === text.length) return rounded
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value
  )
}

/**
 * As `JSON.parse`, but blank text is `null`, and an integer beyond 2^53 − 1 is a bigint with every digit.
 * An integer of more than 10,000 characters counts as bad syntax, so the text is kept rather than rounded.
 */
export const parseJson = (text: string): Either.Either<unknown, "syntax" | "too-deep"> => {
  if (text.trim() === "") return Either.right(null)
  if (isTooDeep(text)) return Either.left("too-deep")
  try {
    return Either.right(parseExactly(text))
  } catch {
    return Either.left("syntax")
  }
}

/** As `JSON.stringify`, but a bigint is its digits, and `undefined` alone is `null`. */
export const stringifyJson = (value: unknown): string => {
  try {
    return JSON.stringify(value) ?? "null"
  } catch {
    const mark = newMark()
    const marked = JSON.stringify(value, (_, part: unknown) => (typeof part === "bigint" ? mark + part : part))
    return marked.replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1")
  }
}
