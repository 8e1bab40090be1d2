/** The two probes of an HTTP job: its submit, and the one that follows it through to the result. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { Attempt, Failure, Probe, Reading } from "../../probing.js"
import { revise } from "../../revise.js"
import { Answer } from "../Answer.js"
import { link } from "../answerRule.js"
import { readOrSpill } from "../body/download.js"
import { stringifyJson } from "../body/json.js"
import { failureOf, seesOther } from "../classify/statusTable.js"
import type { Hop } from "../client/send.js"
import { type Extras, Session } from "../client/session.js"
import type { Target } from "../client/target.js"
import { fatal, type HttpError, type HttpFailure } from "../HttpError.js"
import { conventions, type Facts } from "./conventions.js"
import { type Handle, type JobOptions, relativeTo, type Status } from "./jobHandle.js"
import { fetched, type Lead, polled, submitted, type Verdict } from "./judge.js"
import { fieldsOf, summarise } from "./statusWords.js"

/** Leads the cursor once a 200 has said "pending", so that `Facts.servesStatus` outlives a restart. */
const statusMark = "!"

const nothing = new Uint8Array()

type Judge<V> = (answer: Answer) => Effect.Effect<V, HttpFailure>

const locationIn = (answer: Answer): string | undefined =>
  answer.headers.location && Either.getOrUndefined(link("Location", answer.headers.location, answer))

export class Follower<R> {
  /** Set if the submit's answer was the end of it. */
  settled: Reading<Status> | undefined
  readonly #session: Session<R>
  /** The last answer was too long to hold, and has gone to `saveTo` already. */
  #spilled = false

  constructor(
    private readonly target: Target,
    private readonly job: JobOptions<R>
  ) {
    this.#session = new Session(target, job)
  }

  submit(key: string, repeat: boolean): Probe<Handle, HttpError, HttpClient | R> {
    const { idempotencyKey, pollUrl } = this.job
    const { first } = this.target
    const extras: Extras = {
      headers: idempotencyKey ? { "idempotency-key": idempotencyKey === "auto" ? key : idempotencyKey } : {},
      // Where a redirect leads is saved and polled, so that a fault there cannot lose the job. `pollUrl` must read it.
      follows: (status) => pollUrl !== undefined || !seesOther(status, first.method)
    }
    const judge: Judge<Lead | Verdict> = (answer) => submitted(this.job, answer, this.#facts(locationIn(answer), false))
    const accept = (next: Lead | Verdict, answer: Answer): Effect.Effect<Reading<Handle>, HttpFailure> =>
      Effect.gen(this, function* () {
        if ("convention" in next) {
          // A `Location` that is polled gives the result itself.
          const given = locationIn(answer)
          const location = given && given !== next.url ? relativeTo(first.url, given) : undefined
          return { value: { convention: next.convention, url: relativeTo(first.url, next.url), location } }
        }
        if (next.fetch === undefined) this.settled = yield* this.#deliver(next)
        return { value: { convention: "result", url: relativeTo(first.url, next.fetch ?? first.url.href) } }
      })
    // A 409 to a repeated key says that the first request is still being served.
    const stillServing = (error: Failure<HttpError>): Effect.Effect<never, Failure<HttpError>> => {
      const answer = repeat && idempotencyKey && error._tag === "Fatal" ? error.cause?.answer : undefined
      if (answer?.status !== 409) return Effect.fail(error)
      return Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.fail(failureOf(answer, "retryable", now)))
    }
    return { run: (attempt) => Effect.catchAll(this.#ask(attempt, first, extras, judge, accept), stillServing) }
  }

  follow(handle: Handle): Probe<Status, HttpError, HttpClient | R> {
    const { job } = this
    const base = this.target.first.url
    const get = (url: string): Hop => ({ url: new URL(url, base), method: "GET", body: undefined })
    const location = handle.location === undefined ? undefined : get(handle.location).url.href
    const convention = handle.convention === "result" ? undefined : conventions[handle.convention]
    const extras: Extras = {
      // A caller who says when the job is done, or where its result is, must see what a 303 leads to.
      follows: (status) => status !== 303 || Boolean(job.until ?? job.resultUrl),
      // What can only be a status is read in the usual way, so that it may be a 304.
      ...((handle.convention === "monitor" || job.resultUrl) && { read: undefined })
    }
    let last: Verdict | undefined
    return {
      run: (attempt) => {
        if (last?.fetch !== undefined || convention === undefined) {
          const judge: Judge<Verdict> = (answer) => fetched(job, answer, last?.answer.status === 303)
          return this.#ask(attempt, get(last?.fetch ?? handle.url), {}, judge, (verdict) => this.#deliver(verdict))
        }
        const { cursor = handle.url } = attempt
        const servesStatus = cursor.startsWith(statusMark)
        const url = cursor.slice(servesStatus ? statusMark.length : 0)
        const judge: Judge<Verdict> = (answer) => polled(job, answer, convention, this.#facts(location, servesStatus))
        return this.#ask(attempt, get(url), extras, judge, (verdict, answer) =>
          Effect.gen(this, function* () {
            last = verdict
            const reading = yield* this.#deliver(verdict)
            if (verdict.fetch !== undefined) return { ...reading, backlog: true }
            const moved = verdict.state === "pending" ? convention.move(answer) : undefined
            const next = moved ? relativeTo(base, yield* link("the new URL to poll", moved, answer)) : url
            const marked = next === url && (servesStatus || answer.status === 200)
            return { ...reading, cursor: marked ? statusMark + next : next }
          })
        )
      }
    }
  }

  #facts(location: string | undefined, servesStatus: boolean): Facts {
    return { method: this.target.first.method, original: this.target.first.url.href, location, servesStatus }
  }

  /** One exchange, read by `judge` and acted on by `use`. The answer's floor holds whatever is made of it. */
  #ask<V extends Lead | Verdict, A>(
    attempt: Attempt,
    hop: Hop,
    extras: Extras,
    judge: Judge<V>,
    use: (verdict: V, answer: Answer) => Effect.Effect<Reading<A>, HttpFailure>
  ): Effect.Effect<Reading<A>, Failure<HttpError>, HttpClient | R> {
    const { saveTo, maxBody = 0 } = this.job
    const held = Math.max(16_000_000, maxBody)
    this.#spilled = false
    const read: Extras["read"] =
      saveTo &&
      ((response) => {
        // Only an answer that means "done" without its body may reach the destination.
        const head = new Answer(response.status, response.headers, nothing, hop.url, this.target.secrets)
        const destination = Effect.suspend(() => judge(head)).pipe(
          Effect.filterOrFail((verdict) => "state" in verdict && verdict.state === "done"),
          Effect.mapBoth({
            onSuccess: () => saveTo,
            onFailure: () => fatal("too-large", `the body is over the limit of ${held} bytes, and is not the result`)
          })
        )
        return Effect.map(readOrSpill(response, held, destination, attempt.alive), (body) => {
          this.#spilled = body === "spilled"
          return body === "spilled" ? nothing : body
        })
      })
    return Effect.flatMap(this.#session.exchange(attempt, hop, { read, ...extras }), ({ value, retryAfter }) =>
      Effect.mapBoth(
        Effect.flatMap(judge(value), (verdict) => use(verdict, value)),
        { onSuccess: (reading) => ({ ...reading, retryAfter }), onFailure: (error) => revise(error, { retryAfter }) }
      )
    )
  }

  /** The reading for a verdict. A result that has not been streamed already is saved. */
  #deliver(verdict: Verdict): Effect.Effect<Reading<Status>, HttpFailure> {
    const { state } = verdict
    const { saveTo } = this.job
    const answer = state === "done" && !verdict.whole ? this.#unwrap(verdict.answer) : verdict.answer
    const saves = saveTo && state === "done" && !this.#spilled
    return Effect.as(saves ? Stream.run(Stream.make(answer.bytes), saveTo) : Effect.void, {
      value: { state, answer },
      summary: () => summarise(answer, state === "failed")
    })
  }

  /** The result of a Google operation is its `response`. */
  #unwrap(last: Answer): Answer {
    const { done, response } = fieldsOf(last)
    if (done !== true || response === undefined || this.job.resultFrom === "monitor") return last
    const headers = { ...last.headers, "content-type": "application/json" }
    const bytes = new TextEncoder().encode(stringifyJson(response))
    return new Answer(last.status, headers, bytes, last.url, this.target.secrets)
  }
}
