import * as Cause from "effect/Cause"

export * from "effect/Cause"
export {
  findErrorOption as failureOption,
  hasFails as isFailure,
  hasInterruptsOnly as isInterruptedOnly,
  isTimeoutError as isTimeoutException,
  TimeoutError as TimeoutException
} from "effect/Cause"
export { identity as originalError } from "effect/Function"

export const thrownIn = (error: unknown): unknown => (Cause.isUnknownError(error) ? error.cause : error)
