/** Puts a failure into the command's words: the condition that did not hold, and the flag that would help. */
import * as Cause from "effect/Cause"
import * as Option from "effect/Option"
import { unsure } from "../../internal/faults.js"
import type { Answer } from "../../internal/http/Answer.js"
import { HttpError } from "../../internal/http/HttpError.js"
import type { Status } from "../../internal/http/job/jobHandle.js"
import type { Fault, PollError } from "../../PollError.js"
import type { Poll } from "../config/pollSpec.js"
import type { Rules } from "../expression/pollRules.js"

export type Ending = PollError<unknown, Status>

export const answerIn = ({ cause }: Fault<unknown>): Answer | undefined =>
  cause instanceof HttpError ? cause.answer : undefined

/** A retryable failure's sentence. */
export const aboutFailure = (error: Fault<unknown>): string =>
  Cause.isTimeoutException(error.cause) ? `${error.message} (--request-timeout)` : error.message

const forStatus = (status: number): string | undefined => {
  if (status === 401 || status === 403)
    return "Check the credentials, which go only to the URL's origin and to --trust-origin"
  if (status === 407) return "Give the proxy's credentials in --proxy"
  return `If ${status} means "not yet", add --retry-status ${status}; to judge it by --until, add --accept-status ${status}`
}

const forFatal = ({ message, cause }: Fault<unknown>, { options }: Poll): string | undefined => {
  if (message.endsWith(unsure)) return "If the API takes --idempotency-key, that makes a repeat safe"
  if (!(cause instanceof HttpError)) return undefined
  switch (cause.reason) {
    case "status":
      return cause.answer && forStatus(cause.answer.status)
    case "certificate":
      return message.includes("client certificate")
        ? "Give one with --cert and --key"
        : "Trust its authority with --cacert, or skip the check with -k"
    case "too-large":
      return "Raise --max-body"
    case "redirect":
      return "--no-redirects takes a 3xx as a reading"
    case "nothing-to-follow":
      if (options.pollUrl) return `--poll-url '${cause.answer?.line(options.pollUrl)}' found nothing in it`
      return `Say where to poll with --poll-url, as in --poll-url '"/jobs/" + string(body.id)'`
    default:
      return undefined
  }
}

const flagFor = (error: Ending, poll: Poll): string | undefined => {
  if (error._tag === "Fatal") return forFatal(error, poll)
  if (error._tag === "Rejected") return undefined
  const failure = Option.getOrUndefined(error.lastFailure)
  const slow = Cause.isTimeoutException(failure?.cause) ? "--request-timeout limits one attempt, and " : ""
  if (error._tag === "TimedOut") return `${slow}${poll.kind === "watch" ? "--for" : "--timeout"} sets the deadline`
  return `${slow}${error.limit === "maxRetries" ? "--max-retries" : "--max-attempts"} sets this limit`
}

export const aboutEnding = (error: Ending, poll: Poll, rules: Rules): string => {
  const last = error._tag === "Fatal" ? undefined : Option.getOrUndefined(error.lastReading)
  const held = last?.state === "done" ? "The condition held, but not for as long as --hold" : undefined
  const why = held ?? (last && rules.why(last.answer, error._tag === "Rejected"))
  return [error.message, why, flagFor(error, poll)].filter((part) => part !== undefined).join(". ")
}
