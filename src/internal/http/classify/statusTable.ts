/** The status table: what an answer's status means for a poll. */
import { Fatal, Retryable } from "../../errors.js"
import type { Answer, Headers } from "../Answer.js"
import { HttpError, type HttpFailure } from "../HttpError.js"
import { floorOf, isRefusal } from "./hints.js"

/** What a status means: a reading, or one of the two kinds of failure. */
export type Meaning = "reading" | "retryable" | "fatal"

const redirects = new Set([300, 301, 302, 303, 307, 308])

export const isRedirect = (status: number, headers: Headers): boolean =>
  redirects.has(status) && headers.location !== undefined

/** A redirect that asks for a GET of another place: the submit was taken, and there is more to read. */
export const seesOther = (status: number, method: string): boolean =>
  status === 303 || (method === "POST" && (status === 301 || status === 302))

export const meaningOf = (status: number, headers: Headers, now: number): Meaning => {
  if ((status >= 200 && status < 300) || status === 304) return "reading"
  if (status === 408 || status === 425 || status === 429) return "retryable"
  if (status >= 500 && status < 600) return status === 501 || status === 505 ? "fatal" : "retryable"
  return status === 403 && isRefusal(headers, now) ? "retryable" : "fatal"
}

export const failureOf = (answer: Answer, meaning: "retryable" | "fatal", now: number): HttpFailure => {
  const { status, headers } = answer
  const message = answer.toString()
  const cause = new HttpError({ reason: "status", message, answer })
  if (meaning === "fatal") return new Fatal({ message, cause, safeToRepeat: status >= 400 && status < 500 })
  const floor = floorOf(headers, now)
  const safeToRepeat = status === 401 || status === 429 || (status === 503 && floor?.source === "Retry-After")
  return new Retryable({ message, cause, retryAfter: floor?.millis, throttled: status === 429, safeToRepeat })
}
