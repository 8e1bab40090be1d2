/** How an attempt fails (`Retryable`, `Fatal`) and how a poll fails (`TimedOut`, `Rejected`, `Exhausted`, `Fatal`). */
export {
  Exhausted,
  Fatal,
  type Fault,
  type Guard,
  isExhausted,
  isFatal,
  isPollError,
  isRejected,
  isRetryable,
  isTimedOut,
  type PollError,
  Rejected,
  type Report,
  Retryable,
  type Stats,
  TimedOut
} from "./internal/errors.js"
