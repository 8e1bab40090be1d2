/** What each answer in a job's life means: the submit's, a poll's and the result's. */
import * as Effect from "effect/Effect"
import * as Either from "#effect/Either"
import * as Predicate from "#effect/Predicate"
import { revise } from "../../revise.js"
import type { Answer } from "../Answer.js"
import { apply, link } from "../answerRule.js"
import { seesOther } from "../classify/statusTable.js"
import { fatal, type HttpError, type HttpFailure, notJson, retryable } from "../HttpError.js"
import { wordsOf } from "../words.js"
import { type Convention, conventions, type Facts, isUnfinished, names, writesInPlace } from "./conventions.js"
import { isPage, isResultPage, isStrayPage, pageAfterStatus, pageAfterSubmit } from "./htmlPages.js"
import type { JobOptions, Status } from "./jobHandle.js"
import { isBareError, type Reach, said, summarise } from "./statusBody.js"

type Rules = JobOptions<unknown>
type Judged<A> = Effect.Effect<A, HttpFailure>

/** A status, and with `fetch` the news that the job is done and its result is elsewhere. */
export interface Verdict extends Status {
  readonly fetch?: string | undefined
  /** The answer was fetched as the result, so nothing in it is an envelope. */
  readonly whole?: boolean | undefined
}

/** What to poll. */
export interface Lead {
  readonly convention: (typeof names)[number]
  readonly url: string
  /** A 301 or 302 led there. */
  readonly diverted?: boolean | undefined
}

const labelledJson = /^(application|text)\/([\w.-]+\+)?json\s*(;|$)/i
const isSuccess = ({ status }: Answer): boolean => status >= 200 && status < 300

const malformed = (problem: string, answer: Answer): Judged<never> =>
  Effect.fail(fatal("content", `${problem} (${summarise(answer, true)})`, answer))

const isBroken = (answer: Answer): boolean =>
  isSuccess(answer) && labelledJson.test(answer.headers["content-type"] ?? "") && Either.isLeft(answer.json)

const broken = (answer: Answer): Judged<never> => malformed("the answer is labelled JSON but does not parse", answer)

/** The table's "failed" holds whatever the rules say: `until: done` alone must not turn an error into a success. */
const failure = (job: Rules, answer: Answer, reach: Reach): Judged<Verdict | undefined> => {
  if (said(answer, reach).state === "failed") {
    return Effect.succeed({ state: "failed", answer, inferred: said(answer, "narrow").state !== "failed" })
  }
  return Effect.map(apply(job.failWhen, answer), (failed) => (failed ? { state: "failed", answer } : undefined))
}

const fetching = (place: string, answer: Answer): Judged<Verdict> =>
  Effect.map(link("the result's URL", place, answer), (fetch) => ({ state: "pending", answer, fetch }))

const finished = (job: Rules, answer: Answer, convention: Convention, facts: Facts): Judged<Verdict> =>
  Effect.gen(function* () {
    if ((yield* apply(job.successWhen, answer)) === false) return { state: "failed", answer }
    const { original, location } = facts
    const places = { auto: convention.result(answer, facts), original, location, monitor: undefined }
    const place = job.resultUrl ? yield* apply(job.resultUrl, answer) : places[job.resultFrom ?? "auto"]
    if (place) return yield* fetching(place, answer)
    if (job.resultUrl) return yield* malformed("the job is done, but its answer has no result URL", answer)
    return { state: "done", answer }
  })

const follow = (convention: Lead["convention"], place: string, answer: Answer): Judged<Lead> =>
  Effect.map(link("the URL to poll", place, answer), (url) => ({ convention, url }))

const leadIn = (job: Rules, answer: Answer, facts: Facts): Judged<Lead | undefined> =>
  Effect.gen(function* () {
    for (const convention of job.pollUrl ? names.slice(0, 1) : names) {
      const place = job.pollUrl ? yield* apply(job.pollUrl, answer) : conventions[convention].start(answer, facts)
      if (place) return yield* follow(convention, place, answer)
    }
    return undefined
  })

/** The same path on another origin, or with another last slash. A GET of it would read as a job that is done. */
const isRespelt = (from: URL, to: URL): boolean =>
  from.pathname.replace(/\/$/, "") === to.pathname.replace(/\/$/, "") &&
  from.search === to.search &&
  from.href !== to.href

/** Finds what to follow. With nothing to follow, the answer itself must be the end. */
export const submitted = (job: Rules, answer: Answer, facts: Facts): Judged<Lead | Verdict> =>
  Effect.gen(function* () {
    const { location } = answer.headers
    if (location && job.redirects !== false && seesOther(answer.status, facts.method)) {
      const lead = yield* follow("location", location, answer)
      if (answer.status === 303 || !isRespelt(answer.url, new URL(lead.url)))
        return { ...lead, diverted: facts.diverted }
      const message = `${answer.status}: the job was not submitted, as its URL has moved to ${answer.line(lead.url)}`
      return yield* Effect.fail(revise<never, HttpError>(fatal("request", message, answer), { safeToRepeat: true }))
    }
    if (facts.diverted && isStrayPage(answer, facts)) return yield* Effect.fail(pageAfterSubmit(answer))
    if (isBroken(answer)) return yield* broken(answer)
    const lead = leadIn(job, answer, facts)
    // A rule that is meant for the polls may be unable to read this answer, which must not lose the job.
    const failed = yield* Effect.catchTag(failure(job, answer, facts.reach), "Retryable", (error) =>
      Effect.flatMap(lead, (found) => (found ? Effect.succeed(undefined) : Effect.fail(error)))
    )
    if (failed) return failed
    const { state, words } = said(answer, facts.reach)
    // `status: "success"` often says only that the submit was taken, so the job is still asked.
    const saysDone = answer.ready && state === "done" && !words.some(({ text }) => wordsOf(text).includes("success"))
    if (job.pollUrl && saysDone && !job.until) return yield* finished(job, answer, conventions.custom, facts)
    const found = yield* lead
    if (found) return found
    const done = (yield* apply(job.until, answer)) ?? (!job.pollUrl && answer.ready && !isUnfinished(answer, facts))
    if (done) return yield* finished(job, answer, conventions.custom, facts)
    // The caller's own condition says "not yet" of something that was made or changed, so that is what to ask.
    const made = location || (writesInPlace(facts.method) && facts.original)
    if (job.until && !job.pollUrl && made) return yield* follow("custom", made, answer)
    const message = `the job is unfinished, and its answer has no URL to poll (${summarise(answer, false)})`
    return yield* Effect.fail(fatal("nothing-to-follow", message, answer))
  })

export const polled = (job: Rules, answer: Answer, convention: Convention, facts: Facts): Judged<Verdict> =>
  Effect.gen(function* () {
    const { location } = answer.headers
    if (answer.status === 303 && location && job.redirects !== false) return yield* fetching(location, answer)
    if (facts.diverted && isStrayPage(answer, facts)) return yield* Effect.fail(pageAfterSubmit(answer))
    // A resource's own URL has served a status already, in its answer to the submit.
    const statusIsDue = !job.until && (facts.servesStatus || convention === conventions.resource)
    const isPageForStatus = statusIsDue && isPage(answer)
    if (isBroken(answer) && !isPageForStatus) return yield* broken(answer)
    const failed = yield* failure(job, answer, facts.reach)
    if (failed) return failed
    if (isPageForStatus) {
      // The result is at a URL of its own, so no page here can be it.
      if (job.resultUrl) return yield* Effect.fail(notJson(answer))
      if (!isResultPage(answer, facts, convention === conventions.monitor))
        return yield* Effect.fail(pageAfterStatus(answer))
      return yield* finished(job, answer, convention, facts)
    }
    if (statusIsDue && answer.status === 200 && isBareError(answer)) return { state: "failed", answer, inferred: true }

    const state = isSuccess(answer) ? convention.read(answer, facts) : "pending"
    if (state === "malformed" && !job.until) return yield* malformed("the status monitor gave no status", answer)
    const done = (yield* apply(job.until, answer)) ?? state === "done"
    if (done) return yield* finished(job, answer, convention, facts)
    const word = job.until ? undefined : said(answer, facts.reach).unknownWord
    return { state: "pending", answer, unknownWord: word && answer.line(word) }
  })

/** The result. A 303 told the rules nothing, so `after303` they judge what it led to, if that is a JSON object. */
export const fetched = (job: Rules, answer: Answer, after303: boolean, facts: Facts): Judged<Verdict> =>
  Effect.gen(function* () {
    if (after303 && facts.diverted && isStrayPage(answer, facts)) return yield* Effect.fail(pageAfterSubmit(answer))
    const rules = after303 && Predicate.isRecord(Either.getOrNull(answer.json)) ? job : {}
    const failed = yield* failure(rules, answer, "narrow")
    if (failed) return failed
    if (!answer.ready) return yield* Effect.fail(retryable("status", `the result is not there yet (${answer})`, answer))
    return { state: (yield* apply(rules.successWhen, answer)) === false ? "failed" : "done", answer, whole: true }
  })
