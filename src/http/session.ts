/** One target's requests: their credentials, cookies and validators, and the redirects that they follow. */
import type * as HttpClient from "@effect/platform/HttpClient"
import type * as HttpClientError from "@effect/platform/HttpClientError"
import type * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import { revise } from "../internal/revise.js"
import type { Fatal } from "../PollError.js"
import type { Attempt, Failure, Reading } from "../Probe.js"
import { Answer } from "./Answer.js"
import { bytesUpTo, discard } from "./bytes.js"
import { Cookies } from "./cookies.js"
import { fault } from "./fault.js"
import { fatal, type HttpError, type HttpFailure } from "./HttpError.js"
import { type Floor, floorOf } from "./hints.js"
import { parseUrl } from "./request.js"
import { type Hop, send } from "./send.js"
import { failureOf, isRedirect, meaningOf } from "./status.js"
import type { RequestOptions, Target } from "./target.js"
import { addValidators, isSuspect, repeated } from "./validators.js"

type Response = HttpClientResponse.HttpClientResponse
type Read<R> = Effect.Effect<Reading<Answer>, Failure<HttpError>, HttpClient.HttpClient | R>

/** What one exchange does differently from a plain poll. */
export interface Extras {
  /** Sent like the user's own: to trusted origins only. */
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** Takes the place of reading a reading's whole body. */
  readonly read?:
    | ((response: Response) => Effect.Effect<Uint8Array, HttpClientError.ResponseError | Fatal<HttpError>>)
    | undefined
  /** Hears each redirect, and may make it the reading by returning false. */
  readonly follows?: ((status: number) => boolean) | undefined
}

const mostRedirects = 10
const nothing = new Uint8Array()

/** The status has said it all, so a long, slow or broken body must not change the verdict. */
const excerpt = (response: Response): Effect.Effect<Uint8Array> =>
  bytesUpTo(response, 256_000).pipe(
    Effect.timeout("1 second"),
    Effect.orElseSucceed(() => nothing)
  )

/** An answer that was not a failure, and what to do about it. */
interface Answered {
  readonly answer: Answer
  readonly step: "read" | "follow" | "replay"
  readonly floor: Floor | undefined
}

const redirected = (hop: Hop, answer: Answer): Either.Either<Hop, HttpFailure> =>
  Either.mapBoth(parseUrl(answer.headers.location ?? "", hop.url), {
    onLeft: (problem) => fatal("redirect", `the redirect's Location ${problem}`, answer),
    onRight: (url) => {
      const toGet =
        answer.status === 303 ? hop.method !== "HEAD" : [301, 302].includes(answer.status) && hop.method === "POST"
      return toGet ? { url, method: "GET", body: undefined } : { ...hop, url }
    }
  })

const taken = (error: Failure<HttpError>): Failure<HttpError> => revise(error, { safeToRepeat: false })

/** For a request that is not a poll's own. */
export const ungated: Pick<Attempt, "request"> = { request: (effect) => effect }

export class Session<R> {
  readonly #cookies: Cookies | undefined
  /** The last reading, which a 304 repeats. */
  #last: Answer | undefined

  constructor(
    private readonly target: Target,
    private readonly options: RequestOptions<R>
  ) {
    this.#cookies = options.cookies ? new Cookies() : undefined
  }

  /** Sends `first` and follows it to a reading. Every request on the way passes the attempt's gate. */
  exchange(attempt: Pick<Attempt, "request">, first: Hop, extras: Extras = {}): Read<R> {
    /** `owed` is a floor that an earlier hop set for the next poll. */
    const go = (hop: Hop, redirects: number, replayed: boolean, owed?: number): Read<R> => {
      const request = attempt.request(this.#once(hop, extras, replayed), hop.url.origin)
      // Once a redirect has turned a submit into a GET, the server has taken it, whatever happens next.
      const outcome = hop.method === first.method ? request : Effect.mapError(request, (error) => taken(error))
      return Effect.flatMap(outcome, ({ answer, step, floor }) => {
        const retryAfter = floor?.millis ?? owed
        if (step === "read") return Effect.succeed({ value: answer, retryAfter, summary: () => answer.toString() })
        if (step === "follow" && redirects === mostRedirects) {
          return Effect.fail(fatal("redirect", `more than ${mostRedirects} redirects, so probably a loop`, answer))
        }
        const next = (owed: number | undefined): Read<R> =>
          step === "replay"
            ? go(hop, redirects, true, owed)
            : Effect.flatMap(redirected(hop, answer), (hop) => go(hop, redirects + 1, replayed, owed))
        // Retry-After is about the very next request. The other hints are about the next poll.
        if (floor?.source !== "Retry-After") return next(retryAfter)
        return Effect.flatMap(Effect.sleep(floor.millis), () => next(owed))
      })
    }
    return go(first, 0, false)
  }

  #once(hop: Hop, extras: Extras, replayed: boolean): Effect.Effect<Answered, HttpFailure, HttpClient.HttpClient | R> {
    return Effect.gen(this, function* () {
      const { options, target } = this
      const trusted = target.origins.has(hop.url.origin)
      const auth = trusted ? options.auth : undefined
      const token = auth && (yield* auth.header)
      const last = !extras.read && this.#last?.url.href === hop.url.href ? this.#last : undefined
      const headers: Record<string, string> = trusted ? { ...target.headers, ...extras.headers } : {}
      if (last) addValidators(headers, hop, last)
      if (hop.body && target.contentType) headers["content-type"] = target.contentType
      if (token) {
        headers.authorization = Redacted.value(token)
        target.secrets.addToken(headers.authorization)
      }
      this.#cookies?.send(hop.url, headers)

      const response = yield* Effect.mapError(send(hop, headers), fault)
      const { status } = response
      const now = yield* Clock.currentTimeMillis
      if (this.#cookies) yield* this.#cookies.keep(hop.url, response)
      const answerWith = (bytes: Uint8Array): Answer =>
        new Answer(status, response.headers, bytes, hop.url, target.secrets)
      const floor = floorOf(response.headers, now)

      const chosen = options.statuses?.[status]
      const redirect = chosen === undefined && status >= 300 && status < 400 && status !== 304
      const follows = redirect && options.redirects !== false && extras.follows?.(status) !== false
      if (follows && isRedirect(status, response.headers)) {
        return { answer: answerWith(yield* excerpt(response)), step: "follow", floor }
      }
      if (status === 401 && token && auth.expire && !replayed) {
        yield* auth.expire(token)
        return { answer: answerWith(yield* excerpt(response)), step: "replay", floor }
      }
      const meaning = chosen ?? (redirect && !follows ? "reading" : meaningOf(status, response.headers, now))
      if (meaning !== "reading")
        return yield* Effect.fail(failureOf(answerWith(yield* excerpt(response)), meaning, now))

      const bytes = yield* Effect.mapError(extras.read?.(response) ?? this.#whole(hop, response), (error) =>
        error._tag === "Fatal" ? error : revise(fault(error), { retryAfter: floor?.millis })
      )
      const answer = answerWith(bytes)
      return { answer: extras.read ? answer : this.#settle(answer, last), step: "read", floor }
    })
  }

  #whole(hop: Hop, response: Response): Effect.Effect<Uint8Array, HttpClientError.ResponseError | Fatal<HttpError>> {
    const { maxBody } = this.target
    const { status, headers } = response
    const tooLarge = (): Fatal<HttpError> => fatal("too-large", `the body is over the limit of ${maxBody} bytes`)
    const asDeclared = hop.method !== "HEAD" && status !== 304 && headers["content-encoding"] === undefined
    return asDeclared && Number(headers["content-length"]) > maxBody
      ? Effect.zipRight(discard(response), Effect.fail(tooLarge()))
      : Effect.filterOrFail(bytesUpTo(response, maxBody), (bytes) => bytes.length <= maxBody, tooLarge)
  }

  /** Remembers a fresh answer, and turns a 304 back into `last`. */
  #settle(answer: Answer, last: Answer | undefined): Answer {
    if (answer.status !== 304 || last === undefined) {
      this.#last = answer
      return answer
    }
    if (isSuspect(last, answer)) this.#last = undefined
    return repeated(last, answer, this.target.secrets)
  }
}
