/** The ways in which HTTP APIs say "come back later". To add one, add it to `conventions`. */
import type { Answer } from "../Answer.js"
import { field, fieldsOf, provisioningState, type Reach, said } from "./statusBody.js"

/** Where a finished job's result is. `auto` decides by the convention and the method. */
export type ResultFrom = "auto" | "original" | "location" | "monitor"

/** What is known of the job besides the answer at hand. */
export interface Facts {
  readonly method: string
  /** The submit's URL, and the `Location` that came with its answer. */
  readonly original: string
  readonly location: string | undefined
  /** An earlier 200 from the same place held a JSON status. */
  readonly servesStatus: boolean
  /** Only a 301 or 302 has led here, and nothing has shown yet that this is the job's place and no login page. */
  readonly diverted: boolean
  /** The caller has said that the result may be HTML. */
  readonly wantsHtml: boolean
  readonly reach: Reach
}

export interface Convention {
  /** The URL to poll, if the submit's answer follows this convention. */
  readonly start: (submitted: Answer, facts: Facts) => string | undefined
  /** A new URL to poll, from a pending answer. */
  readonly move: (answer: Answer, facts: Facts) => string | undefined
  /** Reads an answer that does not say failed. `malformed` is one that can never be a success. */
  readonly read: (answer: Answer, facts: Facts) => "pending" | "done" | "malformed"
  /** Where the result is. Undefined: in the last answer. */
  readonly result: (last: Answer, facts: Facts) => string | undefined
}

const none = (): undefined => undefined
export const writesInPlace = (method: string): boolean => method === "PUT" || method === "PATCH"
const monitorOf = ({ headers }: Answer): string | undefined =>
  headers["operation-location"] || headers["azure-asyncoperation"] || undefined

export const isUnfinished = (answer: Answer, { reach }: Facts): boolean =>
  answer.status === 202 || said(answer, reach).state === "pending"

const locationOf = (answer: Answer, facts: Facts): string | undefined => {
  const { location, "content-location": alternative } = answer.headers
  if (answer.status === 202) return location || alternative || undefined
  return location && isUnfinished(answer, facts) ? location : undefined
}

/**
 * For a URL that serves a status until it serves the result, in which `state: "CA"` is only data. So an unknown word
 * is pending if it sounds like work, as "Zipping" does, or takes the place of a word that said pending.
 */
const readResource: Convention["read"] = (answer, { reach, servesStatus }) => {
  const { state, words } = said(answer, reach)
  const unknownWork = state === "unknown" && (servesStatus || words.some(({ text }) => /ing$/i.test(text)))
  return answer.status === 202 || state === "pending" || unknownWork ? "pending" : "done"
}

/** Azure's monitors want the submit's `api-version`, and some leave it out of the URL that they give. */
export const withApiVersion = (monitor: URL, submit: URL): URL => {
  const version = submit.searchParams.get("api-version")
  if (version === null || monitor.search !== "" || monitor.origin !== submit.origin) return monitor
  return new URL(`?${new URLSearchParams({ "api-version": version })}`, monitor)
}

export const names = ["custom", "monitor", "location", "resource"] as const

/** Tried in the order of `names`. */
export const conventions: Readonly<Record<(typeof names)[number], Convention>> = {
  /** The user gave the URL, and the table decides. */
  custom: {
    start: none,
    move: none,
    read: (answer, { reach }) => (said(answer, reach).state === "done" ? "done" : "pending"),
    result: none
  },
  monitor: {
    start: monitorOf,
    move: monitorOf,
    read: (answer, { method, reach }) => {
      if (answer.status === 204 && method === "DELETE") return "done"
      const { state, words } = said(answer, reach)
      if (words.length === 0) return answer.status === 202 ? "pending" : "malformed"
      // The word in `status` outranks any other, which may be about the resource.
      return (field(fieldsOf(answer), "status") ? words[0]?.state : state) === "done" ? "done" : "pending"
    },
    result: (last, { method, original, location }) =>
      field(fieldsOf(last), "resourcelocation") ??
      (writesInPlace(method) ? original : method === "POST" ? location : undefined)
  },
  location: { start: locationOf, move: locationOf, read: readResource, result: none },
  resource: {
    start: (submitted, facts) =>
      writesInPlace(facts.method) && provisioningState(fieldsOf(submitted)) && isUnfinished(submitted, facts)
        ? facts.original
        : undefined,
    move: none,
    read: readResource,
    result: none
  }
}
