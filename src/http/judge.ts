/** What each answer in a job's life means: the submit's, a poll's and the result's. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { Answer } from "./Answer.js"
import { type Convention, conventions, type Facts, isUnfinished, names } from "./conventions.js"
import { fatal, type HttpFailure, retryable } from "./HttpError.js"
import type { Handle, JobOptions, Status } from "./job.js"
import { apply, link } from "./rule.js"
import { fieldsOf, stateOf, statusWords } from "./states.js"

type Rules = JobOptions<unknown>

/** A status, and with `fetch` the news that the job is done and its result is elsewhere. */
export interface Verdict extends Status {
  readonly fetch?: string | undefined
  /** The answer was fetched as the result, so nothing in it is an envelope. */
  readonly whole?: boolean | undefined
}

const labelledJson = /^(application|text)\/([\w.-]+\+)?json\s*(;|$)/i
const isSuccess = ({ status }: Answer): boolean => status >= 200 && status < 300

const hasFailed = (job: Rules, answer: Answer): Effect.Effect<boolean, HttpFailure> => {
  if (isSuccess(answer) && labelledJson.test(answer.headers["content-type"] ?? "") && Either.isLeft(answer.json)) {
    return Effect.fail(fatal("content", `the answer is labelled JSON but does not parse (${answer})`, answer))
  }
  return stateOf(fieldsOf(answer)) === "failed"
    ? Effect.succeed(true)
    : Effect.map(apply(job.failWhen, answer), Boolean)
}

const finished = (
  job: Rules,
  answer: Answer,
  convention: Convention,
  facts: Facts
): Effect.Effect<Verdict, HttpFailure> =>
  Effect.gen(function* () {
    if ((yield* apply(job.successWhen, answer)) === false) return { state: "failed", answer }
    const places = {
      auto: convention.result(answer, facts),
      original: facts.original,
      location: facts.location,
      monitor: undefined
    }
    const place = job.resultUrl ? yield* apply(job.resultUrl, answer) : places[job.resultFrom ?? "auto"]
    if (place) return { state: "pending", answer, fetch: yield* link("the result's URL", place, answer) }
    if (!job.resultUrl) return { state: "done", answer }
    return yield* Effect.fail(fatal("content", `the job is done, but its answer has no result URL (${answer})`, answer))
  })

/** Finds what to follow. With nothing to follow, the answer itself must be the end. */
export const submitted = (job: Rules, answer: Answer, facts: Facts): Effect.Effect<Handle | Verdict, HttpFailure> =>
  Effect.gen(function* () {
    const redirected = answer.status === 303
    if (!redirected && (yield* hasFailed(job, answer))) return { state: "failed", answer }
    const fields = fieldsOf(answer)
    // `status: "success"` often says only that the submit was taken, so the job is still asked.
    const saysDone =
      answer.ready && stateOf(fields) === "done" && !statusWords(fields).some((word) => /^success$/i.test(word))
    if (job.pollUrl && saysDone && !job.until) return yield* finished(job, answer, conventions.custom, facts)
    for (const convention of job.pollUrl ? names.slice(0, 1) : names) {
      const place = job.pollUrl ? yield* apply(job.pollUrl, answer) : conventions[convention].start(answer, facts)
      if (!place) continue
      const url = yield* link("the URL to poll", place, answer)
      return { convention, url: url === facts.original ? undefined : url, location: facts.location }
    }
    const done = (yield* apply(job.until, answer)) ?? (!job.pollUrl && answer.ready && !isUnfinished(answer))
    if (done) return yield* finished(job, answer, conventions.custom, facts)
    return yield* Effect.fail(
      fatal("nothing-to-follow", `the job is unfinished, and its answer has no URL to poll (${answer})`, answer)
    )
  })

export const polled = (
  job: Rules,
  answer: Answer,
  convention: Convention,
  facts: Facts
): Effect.Effect<Verdict, HttpFailure> =>
  Effect.gen(function* () {
    if (answer.status === 303 && answer.headers.location) {
      return { state: "pending", answer, fetch: yield* link("the result's URL", answer.headers.location, answer) }
    }
    if (yield* hasFailed(job, answer)) return { state: "failed", answer }
    const state = isSuccess(answer) ? convention.read(answer, facts) : "pending"
    if (state === "malformed" && !job.until) {
      return yield* Effect.fail(fatal("content", `the status monitor's answer has no status (${answer})`, answer))
    }
    const done = (yield* apply(job.until, answer)) ?? state === "done"
    return done ? yield* finished(job, answer, convention, facts) : { state: "pending", answer }
  })

export const fetched = (answer: Answer): Effect.Effect<Verdict, HttpFailure> => {
  if (stateOf(fieldsOf(answer)) === "failed") return Effect.succeed({ state: "failed", answer })
  if (answer.ready) return Effect.succeed({ state: "done", answer, whole: true })
  return Effect.fail(retryable("status", `the result is not there yet (${answer})`, answer))
}
