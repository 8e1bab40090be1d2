/** The two probes of an HTTP job: its submit, and the one that follows it through to the result. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { revise } from "../internal/revise.js"
import type { Attempt, Failure, Probe, Reading } from "../Probe.js"
import { Answer } from "./Answer.js"
import { conventions, type Facts } from "./conventions.js"
import { readOrSpill } from "./download.js"
import { type HttpError, type HttpFailure, retryable } from "./HttpError.js"
import type { Handle, JobOptions, Status } from "./job.js"
import { stringifyJson } from "./json.js"
import { fetched, polled, submitted, type Verdict } from "./judge.js"
import { link } from "./rule.js"
import type { Hop } from "./send.js"
import { type Extras, Session } from "./session.js"
import { complaint, fieldsOf } from "./states.js"
import type { Target } from "./target.js"

const get = (url: string): Hop => ({ url: new URL(url), method: "GET", body: undefined })
const stopAt303: Extras = { follows: (status) => status !== 303 }

const summarise = ({ state, answer }: Status): string => {
  const why = state === "failed" ? complaint(answer) : undefined
  return why === undefined || `${answer}`.includes(why) ? `${answer}` : `${why} (${answer})`
}

const readingOf = (status: Status): Reading<Status> => ({ value: status, summary: () => summarise(status) })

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
    const { idempotencyKey } = this.job
    const headers = idempotencyKey ? { "idempotency-key": idempotencyKey === "auto" ? key : idempotencyKey } : {}
    const accept = (answer: Answer): Effect.Effect<Reading<Handle>, HttpFailure> =>
      Effect.gen(this, function* () {
        const location =
          answer.headers.location && Either.getOrUndefined(link("Location", answer.headers.location, answer))
        const next = yield* submitted(this.job, answer, this.#facts(location, false))
        if ("convention" in next) return { value: next }
        if (next.fetch === undefined) this.settled = yield* this.#deliver(next)
        return {
          value: { convention: "result", url: next.fetch === this.target.first.url.href ? undefined : next.fetch }
        }
      })
    // A 409 to a repeated key says that the first request is still being served.
    const stillServing = (error: Failure<HttpError>): Failure<HttpError> =>
      repeat && idempotencyKey && error._tag === "Fatal" && error.cause?.answer?.status === 409
        ? retryable("status", error.message, error.cause.answer)
        : error
    return {
      run: (attempt) =>
        Effect.mapError(this.#ask(attempt, this.target.first, { ...stopAt303, headers }, true, accept), stillServing)
    }
  }

  follow(handle: Handle): Probe<Status, HttpError, HttpClient | R> {
    const url = handle.url ?? this.target.first.url.href
    const convention = handle.convention === "result" ? undefined : conventions[handle.convention]
    const mayBeResult = handle.convention !== "monitor" && this.job.resultUrl === undefined
    let result: string | undefined
    let servesStatus = false
    return {
      run: (attempt) => {
        if (result !== undefined || convention === undefined) {
          return this.#ask(attempt, get(result ?? url), {}, true, (answer) =>
            Effect.flatMap(fetched(answer), (verdict) => this.#deliver(verdict))
          )
        }
        return this.#ask(attempt, get(attempt.cursor ?? url), stopAt303, mayBeResult, (answer) =>
          Effect.gen(this, function* () {
            const verdict = yield* polled(this.job, answer, convention, this.#facts(handle.location, servesStatus))
            const waits = verdict.state === "pending" && verdict.fetch === undefined
            const moved = waits ? convention.move(answer) : undefined
            const cursor = moved && (yield* link("the new URL to poll", moved, answer))
            servesStatus ||= waits && answer.status === 200
            result = verdict.fetch
            return { ...(yield* this.#deliver(verdict)), cursor, backlog: result !== undefined }
          })
        )
      }
    }
  }

  #facts(location: string | undefined, servesStatus: boolean): Facts {
    return { method: this.target.first.method, original: this.target.first.url.href, location, servesStatus }
  }

  /** One exchange, read by `judge`. The answer's floor holds whatever is made of it. */
  #ask<A>(
    attempt: Attempt,
    hop: Hop,
    extras: Extras,
    mayBeResult: boolean,
    judge: (answer: Answer) => Effect.Effect<Reading<A>, HttpFailure>
  ): Effect.Effect<Reading<A>, Failure<HttpError>, HttpClient | R> {
    const { saveTo } = this.job
    this.#spilled = false
    const read: Extras["read"] =
      saveTo && mayBeResult
        ? (response) =>
            Effect.map(readOrSpill(response, saveTo, attempt.alive), (body) => {
              this.#spilled = body === "spilled"
              return body === "spilled" ? new Uint8Array() : body
            })
        : undefined
    return Effect.flatMap(this.#session.exchange(attempt, hop, { ...extras, read }), ({ value, retryAfter }) =>
      Effect.mapBoth(judge(value), {
        onSuccess: (reading) => ({ ...reading, retryAfter }),
        onFailure: (error) => revise(error, { retryAfter })
      })
    )
  }

  /** Unwraps the result of a Google operation, and saves a result that has not been streamed already. */
  #deliver({ state, answer: last, whole }: Verdict): Effect.Effect<Reading<Status>, HttpFailure> {
    if (state !== "done") return Effect.succeed(readingOf({ state, answer: last }))
    const { done, response } = fieldsOf(last)
    const wrapped = done === true && response !== undefined && !whole && this.job.resultFrom !== "monitor"
    const inner = (): Uint8Array => new TextEncoder().encode(stringifyJson(response))
    const answer = wrapped
      ? new Answer(
          last.status,
          { ...last.headers, "content-type": "application/json" },
          inner(),
          last.url,
          this.target.secrets
        )
      : last
    const { saveTo } = this.job
    return Effect.as(
      saveTo && !this.#spilled ? Stream.run(Stream.make(answer.bytes), saveTo) : Effect.void,
      readingOf({ state, answer })
    )
  }
}
