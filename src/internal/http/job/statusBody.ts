/** What the body of an answer says about a job. */
import * as Either from "#effect/Either"
import * as Predicate from "#effect/Predicate"
import type { Answer } from "../Answer.js"
import { plain, type State, stateOfParts, stateOfWhole, worstOf } from "./statusWords.js"

type Fields = Readonly<Record<string, unknown>>

/** A file of a FHIR export may hold a single record, whose `status` is data. */
const exportedRecords = /^application\/fhir\+ndjson\b/i

export const fieldsOf = (answer: Answer): Fields => {
  const json = exportedRecords.test(answer.headers["content-type"] ?? "") ? null : Either.getOrNull(answer.json)
  return Predicate.isRecord(json) ? json : {}
}

const isWord = (value: unknown): value is string => typeof value === "string" && value !== ""

/** The text of a field, whose name may be in any case, with or without `_` or `-`. */
export const field = (fields: unknown, name: string): string | undefined => {
  if (!Predicate.isRecord(fields)) return undefined
  const value = fields[Object.keys(fields).find((key) => plain(key) === name) ?? name]
  return isWord(value) ? value : undefined
}

export const provisioningState = (fields: Fields): string | undefined =>
  field(fields.properties, "provisioningstate") ?? field(fields, "provisioningstate")

const otherField = /^(phase|(job|task|run|runtime|processing|execution|operation|workflow|build|batch)stat(us|e))$/

/**
 * How much of a body is read. `broad` takes every field and word that is likely to be about a job. `narrow` takes only
 * the sure ones: it is for a caller who has a condition of their own, and for a result, whose words may be data.
 */
export type Reach = "broad" | "narrow"

/** The values of the fields that hold a status, but for `provisioningState`. */
const wordsIn = (fields: Fields, reach: Reach): ReadonlyArray<string> => {
  const usual = [field(fields, "status"), field(fields, "state")].filter(isWord)
  if (reach === "narrow" || usual.length > 0 || provisioningState(fields) !== undefined) return usual
  return Object.keys(fields)
    .filter((key) => otherField.test(plain(key)))
    .map((key) => fields[key])
    .filter(isWord)
}

/** What one of Google's operations says. Its JSON leaves out `done: false`, and Compute's puts errors beside "DONE". */
const googleState = ({ done, error, name, status }: Fields, words: ReadonlyArray<string>): State | undefined => {
  if (done === true) return error ? "failed" : "done"
  if (status === "DONE" && Predicate.hasProperty(error, "errors")) return "failed"
  const isBare = words.length === 0 && typeof name === "string" && /(^|\/)operations\//.test(name)
  return done === false || isBare ? "pending" : undefined
}

interface Word {
  readonly text: string
  readonly state: State
}

/** What a body says. */
export interface Said {
  /** Undefined if it says nothing about a job. */
  readonly state: State | undefined
  /** Its status words, that of `status` first. `provisioningState` is not among them. */
  readonly words: ReadonlyArray<Word>
  /** A word that is not in the table, unless another says that the job goes on. */
  readonly unknownWord: string | undefined
}

export const said = (answer: Answer, reach: Reach): Said => {
  const fields = fieldsOf(answer)
  const read = (text: string): Word => {
    if (reach === "narrow") return { text, state: stateOfWhole(text) }
    // Beside a 202, which says that work goes on, these two words say only how far it has come.
    const isSoFar = answer.status === 202 && /^(incomplete|partial)$/i.test(text)
    return { text, state: isSoFar ? "pending" : stateOfParts(text) }
  }
  const texts = wordsIn(fields, reach)
  const words = texts.map(read)
  const provisioning = [provisioningState(fields)].filter(isWord).map(read)
  const all = [...words, ...provisioning]
  const states = all.map(({ state }) => state)
  // `provisioningState` is only ever about a job, so any word but an ending means that it goes on.
  const goesOn = provisioning[0]?.state === "unknown" ? "pending" : undefined
  return {
    state: worstOf([...states, goesOn, googleState(fields, texts)]),
    words,
    unknownWord: states.includes("pending") ? undefined : all.find(({ state }) => state === "unknown")?.text
  }
}

const isFilled = (value: unknown): boolean =>
  typeof value === "object" && value !== null ? Object.keys(value).length > 0 : Boolean(value)

/** A body with nothing but an `error` or `errors` that is not empty. */
export const isBareError = (answer: Answer): boolean => {
  const fields = fieldsOf(answer)
  return Object.keys(fields).every((key) => /^errors?$/i.test(key)) && Object.values(fields).some(isFilled)
}

const explains = /^(error|lasterror|errors|errormessage|failurereason|statusmessage|message|details?|diagnostics|text)$/
const holdsErrors = /^(properties|data|issue|status|conditions)$/

/** The texts under the keys that APIs use for errors. */
const complaints = (value: unknown, key = "data", depth = 0): ReadonlyArray<string> => {
  if (typeof value === "string") return explains.test(key) && value !== "" ? [value] : []
  if (depth > 6 || !(explains.test(key) || holdsErrors.test(key))) return []
  if (Array.isArray(value)) return value.slice(0, 3).flatMap((item) => complaints(item, key, depth + 1))
  const entries = Predicate.isRecord(value) ? Object.entries(value) : []
  return entries.flatMap(([name, inner]) => complaints(inner, plain(name), depth + 1))
}

/** The answer in a line, led by its status and, if it failed, the server's reasons, wherever in a long body they are. */
export const summarise = (answer: Answer, failed: boolean): string => {
  const fields = fieldsOf(answer)
  const words = [...wordsIn(fields, "broad"), provisioningState(fields), field(fields, "conclusion")]
  const unseen = [...new Set([...words, ...(failed ? complaints(fields).slice(0, 3) : [])])]
    .flatMap((text) => (text === undefined ? [] : [answer.line(text)]))
    .filter((text) => !`${answer}`.includes(text))
  return unseen.length === 0 ? `${answer}` : `${unseen.join(": ")} (${answer})`
}
