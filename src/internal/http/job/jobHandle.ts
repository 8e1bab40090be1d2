/** What an HTTP job is given, what it reads and what it saves. */
import * as Schema from "#effect/Schema"
import type { Answer } from "../Answer.js"
import type { Rule } from "../answerRule.js"
import type { Destination } from "../body/download.js"
import type { RequestOptions } from "../client/target.js"
import { names, type ResultFrom } from "./conventions.js"

/** The submit, and how to follow it where the conventions do not say. */
export interface JobOptions<R = never> extends RequestOptions<R> {
  /** Sent as `Idempotency-Key`, which makes every retryable failure of the submit safe to retry. `"auto"` makes one up. */
  readonly idempotencyKey?: string | undefined
  /** The URL to poll, from the submit's answer. */
  readonly pollUrl?: Rule<string | undefined> | undefined
  /** Whether a poll's answer means done, in place of the convention. */
  readonly until?: Rule<boolean> | undefined
  /** Whether an answer means failed, besides the table of status words. It is judged first. */
  readonly failWhen?: Rule<boolean> | undefined
  /** Judged once the job is done: false means that it failed. */
  readonly successWhen?: Rule<boolean> | undefined
  /** The URL of the result, from the last answer. */
  readonly resultUrl?: Rule<string | undefined> | undefined
  readonly resultFrom?: ResultFrom | undefined
  /** The result may be an HTML page. Otherwise one is taken for a login or maintenance page, unless `Accept` names HTML. */
  readonly htmlResult?: boolean | undefined
  /** The `handle` of an earlier run's error, to follow that job again. Give the same URL and method; nothing is submitted. */
  readonly resume?: Handle | undefined
  /** Streams the result here, in constant memory. `attemptTimeout` then limits a silence, and `maxBody` does not apply. */
  readonly saveTo?: Destination | undefined
}

/** One answer about a job, and what it means. */
export interface Status {
  readonly state: "pending" | "done" | "failed"
  readonly answer: Answer
  /** The status word, masked and printable, if the job counts as pending only because that word is not in the table. */
  readonly unknownWord?: string | undefined
  /** The job counts as failed by a rule that `until` turns off. */
  readonly inferred?: boolean | undefined
  /** The submit's own answer was taken as the result. */
  readonly unpolled?: boolean | undefined
}

/** Where to ask about an accepted job. Its URLs are relative to the submit's own, and hold none of its secrets. */
export const Handle = Schema.Struct({
  /** `result`: only the result is left to fetch. `ended`: the answer to the submit was the last. */
  convention: Schema.Literals([...names, "result", "ended"]),
  url: Schema.String,
  location: Schema.optional(Schema.String),
  /** A 301 or 302 gave `url`, so it may be a login page. */
  diverted: Schema.optional(Schema.Boolean)
})
export type Handle = typeof Handle.Type
