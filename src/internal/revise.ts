import type * as Duration from "#effect/Duration"
import { Fatal, Retryable } from "./errors.js"

interface Changes {
  readonly message?: string
  readonly safeToRepeat?: boolean
  /** Used only if the failure has no floor of its own. */
  readonly retryAfter?: Duration.DurationInput | undefined
}

/** A copy of a failure with some fields changed. A spread alone would lose `message` and `cause`. */
export const revise = <E, E2>(error: Retryable<E> | Fatal<E2>, changes: Changes): Retryable<E> | Fatal<E2> => {
  const { retryAfter, ...fields } = { message: error.message, safeToRepeat: error.safeToRepeat, ...changes }
  return error._tag === "Fatal"
    ? new Fatal({ ...fields, cause: error.cause })
    : new Retryable({
        ...fields,
        cause: error.cause,
        throttled: error.throttled,
        retryAfter: error.retryAfter ?? retryAfter
      })
}
