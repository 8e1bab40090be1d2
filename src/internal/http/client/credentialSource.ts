import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type { HttpFailure } from "../HttpError.js"

/** The value of an `Authorization` header. */
export type Header = Redacted.Redacted<string>

/** A source of `Authorization` headers. */
export interface Auth<R = never> {
  readonly header: Effect.Effect<Header, HttpFailure, R>
  /** Told that a header met a 401. If it is here, the request is sent once more, with a new header. */
  readonly expire?: ((refused: Header) => Effect.Effect<void>) | undefined
}
