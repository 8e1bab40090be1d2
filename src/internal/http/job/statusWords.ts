/** The one table of status words, and how a body is read with it. */
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import type { Answer } from "../Answer.js"

/** What a body says about its job. `unknown` is a word that is not in the table. */
export type State = "done" | "failed" | "pending" | "unknown"

const words: Readonly<Record<Exclude<State, "unknown">, ReadonlyArray<string>>> = {
  done: ["succeeded", "success", "completed", "complete", "done", "finished"],
  failed: ["failed", "failure", "canceled", "cancelled", "error", "expired", "aborted"],
  pending: [
    "queued",
    "pending",
    "accepted",
    "notstarted",
    "started",
    "running",
    "inprogress",
    "processing",
    "validating",
    "waiting"
  ]
}

/** When fields disagree the worst wins, so that a failure is never taken for success. */
const worstFirst = ["failed", "pending", "done", "unknown"] as const

type Fields = Readonly<Record<string, unknown>>

const plain = (text: string): string => text.toLowerCase().replace(/[\s_-]/g, "")

export const fieldsOf = (answer: Answer): Fields => {
  const json = Either.getOrNull(answer.json)
  return Predicate.isRecord(json) ? json : {}
}

/** The text of a field, whose name may be in any case, with or without `_` or `-`. */
export const field = (fields: unknown, name: string): string | undefined => {
  if (!Predicate.isRecord(fields)) return undefined
  const value = fields[Object.keys(fields).find((key) => plain(key) === name) ?? name]
  return typeof value === "string" && value !== "" ? value : undefined
}

export const stateOfWord = (word: string): State =>
  worstFirst.find((state) => state !== "unknown" && words[state].includes(plain(word))) ?? "unknown"

export const provisioningState = (fields: Fields): string | undefined =>
  field(fields.properties, "provisioningstate") ?? field(fields, "provisioningstate")

export const statusWords = (fields: Fields): ReadonlyArray<string> =>
  [field(fields, "status"), field(fields, "state")].filter((word) => word !== undefined)

/** What one of Google's operations says. Its JSON leaves out `done: false`, and Compute's puts errors beside "DONE". */
const googleState = (fields: Fields): State | undefined => {
  const { done, error, name, status } = fields
  if (done === true) return error ? "failed" : "done"
  if (status === "DONE" && Predicate.hasProperty(error, "errors")) return "failed"
  const isBare = statusWords(fields).length === 0 && typeof name === "string" && /(^|\/)operations\//.test(name)
  return done === false || isBare ? "pending" : undefined
}

/** Undefined if the body says nothing about a job. */
export const stateOf = (fields: Fields): State | undefined => {
  const provisioning = provisioningState(fields)
  // This field is only ever about a job, so any word but an ending means that it goes on.
  const provisioned = provisioning && (stateOfWord(provisioning) === "unknown" ? "pending" : stateOfWord(provisioning))
  const said = [...statusWords(fields).map(stateOfWord), provisioned, googleState(fields)]
  return worstFirst.find((state) => said.includes(state))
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
  const said = [...statusWords(fields), provisioningState(fields), field(fields, "conclusion")]
  const unseen = [...new Set([...said, ...(failed ? complaints(fields).slice(0, 3) : [])])]
    .flatMap((text) => (text === undefined ? [] : [answer.line(text)]))
    .filter((text) => !`${answer}`.includes(text))
  return unseen.length === 0 ? `${answer}` : `${unseen.join(": ")} (${answer})`
}
