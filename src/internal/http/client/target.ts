/** What the user asked to send, checked and split into what may go anywhere and what stays with its origin. */
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import type { Auth } from "../../../Auth.js"
import type { Fatal } from "../../errors.js"
import { parseJson } from "../body/json.js"
import type { Meaning } from "../classify/statusTable.js"
import { fatal, type HttpError } from "../HttpError.js"
import { Secrets } from "../secrets.js"
import {
  basicHeader,
  headerProblem,
  isToken,
  parseUrl,
  reveal,
  type Secret,
  toWire,
  unescaped
} from "./requestParts.js"
import type { Hop } from "./send.js"

/** What to send, and how to read the answer. */
export interface RequestOptions<R = never> {
  /** Default: GET, or POST with a `body`. */
  readonly method?: string | undefined
  /** Sent only to the URL's origin and to `trustOrigins`. */
  readonly headers?: Readonly<Record<string, Secret>> | undefined
  /** Labelled as JSON if it is a JSON object or array, else as a form, unless `headers` says otherwise. */
  readonly body?: string | Uint8Array | undefined
  readonly auth?: Auth<R> | undefined
  /** Other origins that may have the credentials and headers. */
  readonly trustOrigins?: ReadonlyArray<string> | undefined
  /** Overrides the status table, as in `{ 404: "retryable" }`. */
  readonly statuses?: Readonly<Record<number, Meaning>> | undefined
  /** `false` makes a 3xx a reading. By default up to 10 are followed. */
  readonly redirects?: boolean | undefined
  /** Keeps cookies between attempts, in memory. */
  readonly cookies?: boolean | undefined
  /** The most bytes that a decoded body may have. Default: 16,000,000. */
  readonly maxBody?: number | undefined
  /** More values to mask if the server echoes them, such as a key in the URL's path, by name. */
  readonly secrets?: Readonly<Record<string, Redacted.Redacted<string>>> | undefined
}

export interface Target {
  readonly first: Hop
  readonly origins: ReadonlySet<string>
  readonly headers: Readonly<Record<string, string>>
  /** Goes wherever the body goes. */
  readonly contentType: string | undefined
  readonly maxBody: number
  readonly secrets: Secrets
}

const typeOf = (body: Uint8Array): string => {
  const text = new TextDecoder().decode(body)
  return /^\s*[[{]/.test(text) && Either.isRight(parseJson(text))
    ? "application/json"
    : "application/x-www-form-urlencoded"
}

export const makeTarget = <R>(
  address: Secret | URL,
  options: RequestOptions<R>
): Either.Either<Target, Fatal<HttpError>> =>
  Either.gen(function* () {
    const text = address instanceof URL ? address.href : reveal(address)
    const url = yield* Either.mapLeft(parseUrl(text), (problem) => `the URL ${problem}`)
    const secrets = new Secrets()
    for (const [name, value] of url.searchParams) secrets.add(name, value)
    for (const [name, value] of Object.entries(options.secrets ?? {})) secrets.add(name, Redacted.value(value))

    const { username, password } = new URL(text)
    const login = username || password ? { authorization: basicHeader(unescaped(username), unescaped(password)) } : {}
    const given: Record<string, string> = {}
    for (const [name, secret] of Object.entries({ ...login, ...options.headers })) {
      const value = reveal(secret).trim()
      const problem = headerProblem(name, value)
      if (problem !== undefined) return yield* Either.left(problem)
      secrets.addHeader(name, value)
      given[name.toLowerCase()] = toWire(value)
    }

    const body = typeof options.body === "string" ? new TextEncoder().encode(options.body) : options.body
    if (body && !ArrayBuffer.isView(body))
      return yield* Either.left("the body must be text or bytes: use JSON.stringify")
    const method = options.method?.toUpperCase() ?? (body ? "POST" : "GET")
    if (!isToken(method)) return yield* Either.left("the method is not a single word")
    const { maxBody = 16_000_000 } = options
    if (!(maxBody >= 0)) return yield* Either.left("maxBody must be zero or more")
    const trusted = yield* Either.all(
      (options.trustOrigins ?? []).map((origin) =>
        Either.mapLeft(parseUrl(origin), (problem) => `a trusted origin ${problem}`)
      )
    )
    const { "content-length": _, ...headers } = given
    const contentType = body && (headers["content-type"] ?? typeOf(body))
    if (body) delete headers["content-type"]
    const origins = new Set([url, ...trusted].map(({ origin }) => origin))
    return { first: { url, method, body }, origins, headers, contentType, maxBody, secrets }
  }).pipe(Either.mapLeft((problem) => fatal("request", problem)))
