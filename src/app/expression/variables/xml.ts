/** XML as plain data. This module is loaded only for an expression that reads `xml`. */
import { isUtf8 } from "node:buffer"
import { parseXml as parse, XmlElement, XmlError, XmlText } from "@rgrove/parse-xml"
import * as Either from "effect/Either"
import { decodeText } from "../../../internal/http/body/charset.js"
import { watched } from "../cel/budget.js"
import { malformed, type Observation, type Read, unusable } from "../observation.js"

const maxBytes = 16_000_000
const maxMarks = 1_000_000
const maxDepth = 100

const declaration = /^\s*<\?xml\s[^>]*>/

/** UTF-16 shows in the first two bytes: a byte order mark, or else a `<` and a zero. */
const utf16: Readonly<Record<string, string>> = {
  fffe: "utf-16le",
  feff: "utf-16be",
  "3c00": "utf-16le",
  "003c": "utf-16be"
}

const isKnown = (label: string): boolean => Either.isRight(Either.try(() => new TextDecoder(label)))

/**
 * The encoding, by the first bytes, the content type and the declaration. Where the last two disagree, one is a
 * server's or a library's default, so the bytes decide between UTF-8 and the other.
 */
const encodingOf = ({ bytes, headers }: Observation): string => {
  const head = Buffer.from(bytes.subarray(0, 1024))
  const wide = utf16[head.toString("hex", 0, 2)]
  if (wide !== undefined) return wide
  if (head.toString("hex", 0, 3) === "efbbbf") return "utf-8"
  const labels = [headers?.["content-type"], declaration.exec(head.toString("latin1"))?.[0]].flatMap(
    (text = "") => /(?:charset|encoding)\s*=\s*["']?([\w.:-]+)/i.exec(text)?.[1] ?? []
  )
  const [other, ...rest] = labels.filter((label) => !/^utf-?(8|16.*)$/i.test(label))
  const saysUtf8 = labels.length > rest.length + 1
  return other === undefined || (saysUtf8 && isUtf8(bytes)) ? "utf-8" : other
}

/** The line and column of a place in the text, counted in code points as the parser counts it. */
const positionOf = (text: string, place: number): string => {
  let [line, column, at] = [1, 1, 0]
  for (const character of text) {
    if (at++ === place) break
    column = character === "\n" ? 1 : column + 1
    if (column === 1) line++
  }
  return `line ${line}, column ${column}`
}

/** Whether it has too many tags, attributes and references, each of which has one of these marks. */
const isCrowded = (text: string): boolean => {
  const mark = /<|&|=\s*["']/g
  for (let count = 0; count <= maxMarks; count++) if (!mark.test(text)) return false
  return true
}

const withoutPrefix = (name: string): string => name.slice(name.indexOf(":") + 1)

/** A feed with one item has the same shape as a feed with many. */
const alwaysLists = ["item", "entry"]

/** Values by name. A name that repeats has the list of its values. */
const gather = (fields: ReadonlyArray<readonly [string, unknown]>): Record<string, unknown> => {
  const groups = new Map<string, Array<unknown>>()
  for (const [name, value] of fields) if (!groups.get(name)?.push(value)) groups.set(name, [value])
  return Object.fromEntries(
    Array.from(groups, ([name, all]) => [name, all.length > 1 || alwaysLists.includes(name) ? all : all[0]])
  )
}

/** Throws a `RangeError` when it is nested too deep, as the parser does when its stack is full. */
const toField = (element: XmlElement, depth: number): readonly [string, unknown] => {
  if (depth > maxDepth) throw new RangeError()
  const fields: Array<readonly [string, unknown]> = Object.entries(element.attributes)
    .filter(([name]) => !/^xmlns(:|$)/.test(name))
    .map(([name, value]) => [`@${withoutPrefix(name)}`, value])
  let text = ""
  for (const child of element.children) {
    if (child instanceof XmlElement) fields.push(toField(child, depth + 1))
    else if (child instanceof XmlText) text += child.text
  }
  text = text.trim()
  if (fields.length > 0 && text !== "") fields.push(["#text", text])
  return [withoutPrefix(element.name), fields.length === 0 ? text : gather(fields)]
}

const read = (answer: Observation): Read<unknown> => {
  const beyond = (limit: string): Read<never> => Either.left(unusable(answer, `the XML ${limit}`))
  if (answer.bytes.length > maxBytes) return beyond(`is larger than ${maxBytes / 1e6} MB`)
  const encoding = encodingOf(answer)
  if (!isKnown(encoding)) return beyond(`is in an unknown encoding, ${answer.line(encoding)}`)
  // The declaration is blanked, as servers often send blank lines before it. Every place keeps its line and column.
  const text = decodeText(answer.bytes, `;charset=${encoding}`)
    .replace(/\r\n?/g, "\n")
    .replace(declaration, (written) => written.replace(/./g, " "))
  if (text.trim() === "") return Either.right(null)
  if (isCrowded(text)) return beyond(`has more than ${maxMarks} tags, attributes and references`)
  const broken = (place: number, problem: string): Read<never> =>
    Either.left(malformed(answer, `the XML is broken at ${positionOf(text, place)}: ${problem} (${answer})`))
  if (encoding === "utf-8" && !isUtf8(answer.bytes)) {
    const before = text.slice(0, text.indexOf("\ufffd")).replace(/[\udc00-\udfff]/g, "")
    return broken(before.length, "this is not UTF-8, and no other encoding is declared")
  }
  try {
    const { root } = parse(text, { ignoreUndefinedEntities: true })
    return Either.right(root && gather([toField(root, 1)]))
  } catch (error) {
    if (!(error instanceof XmlError)) return beyond(`is nested more than ${maxDepth} deep`)
    return broken(error.pos, answer.line(error.message.slice(0, error.message.indexOf(" (line "))))
  }
}

/** The root element by its name, or `null` for no text at all. Nothing is fetched, and no declared entity is expanded. */
export const parseXml = (answer: Observation): Read<unknown> => watched(() => read(answer))
