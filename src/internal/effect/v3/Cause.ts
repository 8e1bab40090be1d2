import * as Cause from "effect/Cause"

export * from "effect/Cause"

/** `Effect.tryPromise` hides what was thrown behind "An unknown error occurred". */
export const thrownIn = (error: unknown): unknown => (Cause.isUnknownException(error) ? error.error : error)
