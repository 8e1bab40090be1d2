/** The ways in which HTTP APIs say "come back later". To add one, add it to `conventions`. */
import type { Answer } from "../Answer.js"
import { field, fieldsOf, provisioningState, type State, stateOf, stateOfWord, statusWords } from "./statusWords.js"

/** Where a finished job's result is. `auto` decides by the convention and the method. */
export type ResultFrom = "auto" | "original" | "location" | "monitor"

/** What is known of the job besides the answer at hand. */
export interface Facts {
  readonly method: string
  /** The submit's URL, and the `Location` that came with its answer. */
  readonly original: string
  readonly location: string | undefined
  /** An earlier 200 from the same place said "pending", so it serves a status and not the result. */
  readonly servesStatus: boolean
}

export interface Convention {
  /** The URL to poll, if the submit's answer follows this convention. */
  readonly start: (submitted: Answer, facts: Facts) => string | undefined
  /** A new URL to poll, from a pending answer. */
  readonly move: (answer: Answer) => string | undefined
  /** `malformed` is an answer that can never be a success. */
  readonly read: (answer: Answer, facts: Facts) => Exclude<State, "unknown"> | "malformed"
  /** Where the result is. Undefined: in the last answer. */
  readonly result: (last: Answer, facts: Facts) => string | undefined
}

const none = (): undefined => undefined
export const writesInPlace = (method: string): boolean => method === "PUT" || method === "PATCH"
const monitorOf = ({ headers }: Answer): string | undefined =>
  headers["operation-location"] || headers["azure-asyncoperation"] || undefined

export const isUnfinished = (answer: Answer): boolean =>
  answer.status === 202 || stateOf(fieldsOf(answer)) === "pending"

const locationOf = (answer: Answer): string | undefined => {
  if (answer.status === 202) return answer.headers.location || answer.headers["content-location"] || undefined
  return isUnfinished(answer) ? answer.headers.location || undefined : undefined
}

/**
 * For a URL that serves a status until it serves the result, in which `state: "CA"` is only data. So an unknown word
 * is pending if it sounds like work, as "Provisioning" does, or takes the place of a word that said pending.
 */
const readResource: Convention["read"] = (answer, { servesStatus }) => {
  const fields = fieldsOf(answer)
  const state = stateOf(fields)
  if (state === "failed") return "failed"
  const unknownWork = state === "unknown" && (servesStatus || statusWords(fields).some((word) => /ing$/i.test(word)))
  return isUnfinished(answer) || unknownWork ? "pending" : "done"
}

export const names = ["custom", "monitor", "location", "resource"] as const

/** Tried in the order of `names`. */
export const conventions: Readonly<Record<(typeof names)[number], Convention>> = {
  /** The user gave the URL, and the table decides. */
  custom: {
    start: none,
    move: none,
    read: (answer) => {
      const state = stateOf(fieldsOf(answer))
      return state === "failed" || state === "done" ? state : "pending"
    },
    result: none
  },
  monitor: {
    start: monitorOf,
    move: monitorOf,
    read: (answer) => {
      const status = field(fieldsOf(answer), "status")
      if (status === undefined) return answer.status === 202 ? "pending" : "malformed"
      const state = stateOfWord(status)
      return state === "unknown" ? "pending" : state
    },
    result: (last, { method, original, location }) =>
      field(fieldsOf(last), "resourcelocation") ??
      (writesInPlace(method) ? original : method === "POST" ? location : undefined)
  },
  location: { start: locationOf, move: locationOf, read: readResource, result: none },
  resource: {
    start: (submitted, { method, original }) =>
      writesInPlace(method) && provisioningState(fieldsOf(submitted)) !== undefined && isUnfinished(submitted)
        ? original
        : undefined,
    move: none,
    read: readResource,
    result: none
  }
}
