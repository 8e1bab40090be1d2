/** The attempts of one run of an HTTP job: its submit, and those that follow it through to the result. */

import * as Clock from "effect/Clock"
import * as Effect from "#effect/Effect"
import * as Either from "#effect/Either"
import type { HttpClient } from "#effect/http"
import type { Attempt, Failure, Reading } from "../../probing.js"
import { revise } from "../../revise.js"
import type { Answer } from "../Answer.js"
import { link } from "../answerRule.js"
import type { Download } from "../body/download.js"
import { stringifyJson } from "../body/json.js"
import { failureOf, seesOther } from "../classify/statusTable.js"
import type { Extras } from "../client/receive.js"
import { parseUrl } from "../client/requestParts.js"
import type { Hop } from "../client/send.js"
import type { Session } from "../client/session.js"
import { fatal, type HttpError, type HttpFailure } from "../HttpError.js"
import { conventions, type Facts, withApiVersion } from "./conventions.js"
import type { Handle, JobOptions, Status } from "./jobHandle.js"
import { fetched, type Lead, polled, submitted, type Verdict } from "./judge.js"
import { fromSaved, toSaved } from "./savedLinks.js"
import { fieldsOf, said, summarise } from "./statusBody.js"

/** Leads the cursor once a 200 has held a status, so that `Facts.servesStatus` outlives a restart. */
const statusMark = "!"

type Judge<V> = (answer: Answer) => Effect.Effect<V, HttpFailure>
type Attempted<A, R> = Effect.Effect<Reading<A>, Failure<HttpError>, HttpClient | R>

const locationIn = (answer: Answer): string | undefined =>
  answer.headers.location && Either.getOrUndefined(parseUrl(answer.headers.location, answer.url))?.href

const get = (url: URL): Hop => ({ url, method: "GET", body: undefined })

/** The result of a Google operation is its `response`. */
const unwrapped = (last: Answer): Answer => {
  const { done, response } = fieldsOf(last)
  if (done !== true || response === undefined) return last
  const headers = { ...last.headers, "content-type": "application/json" }
  return last.with({ headers, bytes: new TextEncoder().encode(stringifyJson(response)) })
}

export class Follower<R> {
  /** Set if the submit's answer was the end of it. */
  settled: Reading<Status> | undefined
  /** What the last poll meant. */
  #last: Verdict | undefined

  constructor(
    private readonly job: JobOptions<R>,
    private readonly download: Download
  ) {}

  submit(session: Session<R>, attempt: Attempt, key: string, repeat: boolean): Attempted<Handle, R> {
    const { idempotencyKey, pollUrl } = this.job
    const { first } = session.target
    let diverted = false
    const extras: Extras = {
      headers: idempotencyKey ? { "idempotency-key": idempotencyKey === "auto" ? key : idempotencyKey } : {},
      follows: (status) => {
        diverted ||= status === 301 || status === 302
        // Where a redirect leads is saved and polled, so that a fault there cannot lose the job. `pollUrl` must read it.
        return pollUrl !== undefined || !seesOther(status, first.method)
      }
    }
    const judge: Judge<Lead | Verdict> = (answer) =>
      submitted(this.job, answer, this.#facts(session, { location: locationIn(answer), servesStatus: false, diverted }))
    const accept = (next: Lead | Verdict, answer: Answer): Effect.Effect<Reading<Handle>, HttpFailure> => {
      if ("convention" in next) {
        // A `Location` that is polled gives the result itself.
        const given = locationIn(answer)
        const location = given && given !== next.url ? toSaved(first.url, given) : undefined
        return Effect.succeed({ value: { ...next, url: toSaved(first.url, next.url), location } })
      }
      if (next.fetch !== undefined) {
        return Effect.succeed({ value: { convention: "result", url: toSaved(first.url, next.fetch) } })
      }
      return Effect.map(this.#deliver({ ...next, unpolled: next.state === "done" }), (reading) => {
        this.settled = reading
        return { value: { convention: "ended", url: "" } }
      })
    }
    // A 409 to a repeated key says that the first request is still being served.
    const stillServing = (error: Failure<HttpError>): Effect.Effect<never, Failure<HttpError>> => {
      const answer = repeat && idempotencyKey && error._tag === "Fatal" ? error.cause?.answer : undefined
      if (answer?.status !== 409) return Effect.fail(error)
      return Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.fail(failureOf(answer, now, "retryable")))
    }
    return Effect.catchAll(
      this.#ask(this.#exchange(session, attempt, first, extras, judge), judge, accept),
      stillServing
    )
  }

  follow(session: Session<R>, attempt: Attempt, handle: Handle): Attempted<Status, R> {
    if (handle.convention === "ended") {
      return Effect.fail(fatal("content", "the job ended with its submit in an earlier run, whose answer was not kept"))
    }
    const { job } = this
    const base = session.target.first.url
    const { cursor = handle.url } = attempt
    const servesStatus = cursor.startsWith(statusMark)
    const facts = this.#facts(session, {
      location: handle.location === undefined ? undefined : fromSaved(base, handle.location).href,
      servesStatus,
      // A job that was seen to go on has a cursor.
      diverted: handle.diverted === true && attempt.cursor === undefined
    })
    const last = this.#last
    if (last?.fetch !== undefined || handle.convention === "result") {
      const judge: Judge<Verdict> = (answer) => fetched(job, answer, last?.answer.status === 303, facts)
      const result = this.#exchange(session, attempt, get(fromSaved(base, last?.fetch ?? handle.url)), {}, judge)
      return this.#ask(result, judge, (verdict) => this.#deliver(verdict))
    }

    const convention = conventions[handle.convention]
    const isMonitor = handle.convention === "monitor"
    const place = cursor.slice(servesStatus ? statusMark.length : 0)
    const url = fromSaved(base, place)
    const hop = get(isMonitor ? withApiVersion(url, base) : url)
    // A caller who says when the job is done, or where its result is, must see what a 303 leads to.
    const extras: Extras = { follows: (status) => status !== 303 || Boolean(job.until ?? job.resultUrl) }
    const judge: Judge<Verdict> = (answer) => polled(job, answer, convention, facts)
    // What can only be a status is read in the usual way, so that it may be a 304.
    const poll =
      isMonitor || job.resultUrl
        ? Effect.zipRight(this.download.reset, session.exchange(attempt, hop, extras))
        : this.#exchange(session, attempt, hop, extras, judge)
    return this.#ask(poll, judge, (verdict, answer) =>
      Effect.flatMap(this.#deliver(verdict), (reading): Effect.Effect<Reading<Status>, HttpFailure> => {
        this.#last = verdict
        if (verdict.fetch !== undefined) return Effect.succeed({ ...reading, backlog: true })
        const at = (next: string): Reading<Status> => {
          const marked = servesStatus || (answer.status === 200 && said(answer, facts.reach).state !== undefined)
          return { ...reading, cursor: next === place && marked ? statusMark + next : next }
        }
        const moved = verdict.state === "pending" ? convention.move(answer, facts) : undefined
        if (!moved) return Effect.succeed(at(place))
        return Effect.map(link("the new URL to poll", moved, answer), (next) => at(toSaved(base, next)))
      })
    )
  }

  #facts({ target }: Session<R>, seen: Pick<Facts, "location" | "servesStatus" | "diverted">): Facts {
    const { until, pollUrl, htmlResult } = this.job
    return {
      ...seen,
      // A caller's own rules judge a page for themselves.
      diverted: seen.diverted && !until && !pollUrl,
      method: target.first.method,
      original: target.first.url.href,
      wantsHtml: htmlResult || /html/i.test(target.headers.accept ?? ""),
      reach: until ? "narrow" : "broad"
    }
  }

  /** An exchange whose answer may be the result. Only one that means "done" without its body is streamed. */
  #exchange(
    session: Session<R>,
    attempt: Attempt,
    hop: Hop,
    extras: Extras,
    judge: Judge<Lead | Verdict>
  ): Attempted<Answer, R> {
    const isResult = (head: Answer): Effect.Effect<boolean> =>
      Effect.match(judge(head), {
        onSuccess: (next) => "state" in next && next.state === "done",
        onFailure: () => false
      })
    const exchange = (more: Extras): Attempted<Answer, R> => session.exchange(attempt, hop, { ...extras, ...more })
    return this.download.fetch({ hop, exchange, isResult, alive: attempt.alive })
  }

  /** Has an answer read by `judge` and acted on by `use`. Its floor holds whatever is made of it. */
  #ask<V, A>(
    exchange: Attempted<Answer, R>,
    judge: Judge<V>,
    use: (verdict: V, answer: Answer) => Effect.Effect<Reading<A>, HttpFailure>
  ): Attempted<A, R> {
    return Effect.flatMap(exchange, ({ value, retryAfter }) =>
      Effect.mapBoth(
        Effect.flatMap(judge(value), (verdict) => use(verdict, value)),
        { onSuccess: (reading) => ({ ...reading, retryAfter }), onFailure: (error) => revise(error, { retryAfter }) }
      )
    )
  }

  /** The reading for a verdict. A result is saved first. */
  #deliver({ fetch: _, whole, ...status }: Verdict): Effect.Effect<Reading<Status>, HttpFailure> {
    const { state, unknownWord } = status
    const isEnvelope = state === "done" && !whole && this.job.resultFrom !== "monitor"
    const answer = isEnvelope ? unwrapped(status.answer) : status.answer
    return Effect.as(state === "done" ? this.download.save(answer.bytes) : Effect.void, {
      value: { ...status, answer },
      summary: () =>
        unknownWord ? `the unknown status "${unknownWord}" (${answer})` : summarise(answer, state === "failed")
    })
  }
}
