/** Probes that ask PostgreSQL, MySQL, Redis, a gRPC server or DNS whether it is ready, each in its own protocol. */

import * as Redacted from "effect/Redacted"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Either from "#effect/Either"
import { Fatal, isFatal, Retryable } from "../internal/errors.js"
import { type PipeableProbe, probeOf } from "../internal/probing.js"
import { describe } from "../internal/text.js"
import { toMillis } from "../internal/time.js"
import { type Endpoint, hasScheme, readEndpoint } from "./protocols/endpointUrl.js"
import type { Health } from "./protocols/readiness.js"
import type * as Transport from "./Transport.js"

export type { Endpoint, Health }

/** The TLS options apply to `rediss:`, `grpcs:` and a PostgreSQL URL whose `sslmode` asks for TLS. */
export interface Options extends Pick<Transport.Options, "ca" | "cert" | "key" | "insecure"> {
  /** A server that has not answered in this time reads as not ready. Default: 10 seconds. */
  readonly timeout?: Duration.DurationInput | undefined
}

/** Whether the text has one of the schemes that `parse` reads. It may still be invalid. */
export const recognizes = (text: string): boolean => hasScheme(text)

/** Checks a URL. The complaint reads on from the URL's name ("must have a port…"), and never repeats any of it. */
export const parse = (url: string): Either.Either<Endpoint, string> => {
  const endpoint = readEndpoint(url)
  return typeof endpoint === "string" ? Either.left(endpoint) : Either.right(endpoint)
}

/**
 * Reads a server's health on a new connection. A server that is absent or not ready is a reading. The attempt is
 * retryable only if this process is out of resources, and fatal for a bad URL, TLS option or certificate.
 *
 * @example
 * const database = Poller.until(Endpoint.probe("postgres://localhost:5432/app"), ({ ready }) => ready)
 */
export const probe = (target: Endpoint | string, options: Options = {}): PipeableProbe<Health> => {
  const endpoint = typeof target === "string" ? readEndpoint(target) : target
  if (typeof endpoint === "string")
    return probeOf<Health, never, never>(() => Effect.fail(new Fatal<never>({ message: `the URL ${endpoint}` })))
  const { ca, cert, key, insecure = false } = options
  const timeout = toMillis("timeout", options.timeout ?? "10 seconds")
  let examine: ((signal: AbortSignal) => Promise<Health>) | undefined
  const check = Effect.tryPromise({
    try: async (signal) => {
      const { examiner } = await import("./protocols/examiner.js")
      examine ??= examiner(endpoint, { ca, cert, key: key && Redacted.value(key), insecure, timeout })
      return examine(signal)
    },
    catch: (error): Fatal | Retryable =>
      isFatal(error) ? new Fatal({ message: error.message }) : new Retryable({ message: describe(error) })
  })
  const always = endpoint.protocol === "dns" && { records: [] }
  const read = Effect.map(check, (health) => ({ value: { ...always, ...health }, summary: () => health.text }))
  return probeOf<Health, never, never>((attempt) => attempt.request(read, endpoint.origin))
}
