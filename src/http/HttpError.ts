import * as Data from "effect/Data"
import type { Answer } from "./Answer.js"

/** Why an HTTP attempt failed: the `cause` of its `Retryable` or `Fatal`. It holds no secret. */
export class HttpError extends Data.TaggedError("HttpError")<{
  readonly reason:
    | "status"
    | "network"
    | "certificate"
    | "proxy"
    | "encoding"
    | "too-large"
    | "redirect"
    | "auth"
    | "content"
    | "request"
  readonly message: string
  /** What the server said, if it said anything. */
  readonly answer?: Answer | undefined
}> {}
