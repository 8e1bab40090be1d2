/** The one table of status words, and how a body is read with it. */
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import type { Answer } from "./Answer.js"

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

/** Undefined if the body says nothing about a job. */
export const stateOf = (fields: Fields): State | undefined => {
  const said = statusWords(fields).map(stateOfWord)
  const provisioning = provisioningState(fields)
  // This field is only ever about a job, so any word but an ending means that it goes on.
  if (provisioning !== undefined)
    said.push(stateOfWord(provisioning) === "unknown" ? "pending" : stateOfWord(provisioning))
  if (fields.done === false) said.push("pending")
  if (fields.done === true) said.push(Predicate.isNullable(fields.error) ? "done" : "failed")
  return worstFirst.find((state) => said.includes(state))
}

/** Why the job failed, in the server's words, wherever in a long body they are. */
export const complaint = (answer: Answer): string | undefined => {
  const fields = fieldsOf(answer)
  const text = [fields.error, fields.last_error, fields.errors, fields.message]
    .flatMap((error) => (Predicate.isRecord(error) && Array.isArray(error.data) ? error.data : error))
    .map((error) => (typeof error === "string" ? error : field(error, "message")))
    .find((message) => message !== undefined && message !== "")
  return text && answer.line(text)
}
