/** HTML where a job's answer was due. It is more often a login or maintenance page than the result. */
import * as Either from "#effect/Either"
import { Fatal, Retryable } from "../../errors.js"
import type { Answer } from "../Answer.js"
import { HttpError, type HttpFailure } from "../HttpError.js"
import type { Facts } from "./conventions.js"

const labelledHtml = /^(text\/html|application\/xhtml\+xml)\s*(;|$)/i
const looksHtml = /^\s*<(!doctype html|html)[\s>]/i

/** Many servers label JSON, or an empty body, as HTML, and a proxy may put its page under any label. */
export const isPage = (answer: Answer): boolean =>
  answer.ready &&
  Either.isLeft(answer.json) &&
  (labelledHtml.test(answer.headers["content-type"] ?? "") || looksHtml.test(answer.text))

/** A page that the server offers as a file, or that the caller asked for, is no stray. */
export const isStrayPage = (answer: Answer, { wantsHtml }: Facts): boolean =>
  !wantsHtml && answer.headers["content-disposition"] === undefined && isPage(answer)

/**
 * Whether a page in place of a status is the result. A monitor seldom serves the result, so there the caller's wish
 * for HTML is not enough.
 */
export const isResultPage = (answer: Answer, facts: Facts, atMonitor: boolean): boolean =>
  !isStrayPage(answer, { ...facts, wantsHtml: facts.wantsHtml && !atMonitor })

const about = (what: string, answer: Answer): { readonly message: string; readonly cause: HttpError } => {
  const message = `${what}; a page is the result only if it has a Content-Disposition, or Accept names HTML`
  return { message, cause: new HttpError({ reason: "content", detail: "html-page", message, answer }) }
}

export const pageAfterSubmit = (answer: Answer): HttpFailure => {
  const what = `the submit was redirected to an HTML page (${answer})`
  return new Fatal(about(`${what}: it may be a login page, and the job may have been submitted`, answer))
}

export const pageAfterStatus = (answer: Answer): HttpFailure =>
  new Retryable(about(`an HTML page came in place of the job's status (${answer})`, answer))
