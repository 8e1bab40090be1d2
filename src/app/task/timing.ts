/** A poll's time options, as the loop takes them. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { Answer } from "../../internal/http/Answer.js"
import type { Status } from "../../internal/http/job/jobHandle.js"
import * as History from "../../node/History.js"
import type * as Poller from "../../Poller.js"
import * as Schedule from "../../Schedule.js"
import type { Invalid } from "../config/option.js"
import type { Options } from "../config/optionTable.js"
import type { Rules } from "../expression/pollRules.js"
import type { Setup } from "./setup.js"

export type Pace = Schedule.Schedule<unknown, Status>

export interface Timing extends Poller.Options<Status> {
  readonly pace: Pace
  readonly timeout: number
}

/** Whether the status and the body are the same. */
export const same = (a: Answer, b: Answer): boolean => a.status === b.status && Buffer.compare(a.bytes, b.bytes) === 0

/** `ready` keeps wait-on's time: a check every 250 ms, and no deadline. */
export const readyPace = ({ interval = 250 }: Options): Schedule.Schedule<unknown> => Schedule.fixedRate(interval)

const paceOf = (setup: Setup, rules: Rules): Effect.Effect<Pace, Invalid> => {
  if (setup.poll.kind === "ready") return Effect.succeed(readyPace(setup.poll.options))
  const { maxInterval, fixedRate, paceByProgress, history, budget } = setup.poll.options
  const interval = setup.poll.options.interval ?? Math.min(5000, maxInterval ?? Infinity)
  const percent = ({ answer }: Status): number | undefined => {
    const progress = rules.progress(answer)
    return typeof progress === "number" ? progress : undefined
  }
  const fixed = (): Pace => {
    if (maxInterval) {
      return Schedule.whileUnchanged<Status>({ interval, max: maxInterval, equals: (a, b) => same(a.answer, b.answer) })
    }
    if (rules.has("intervalFrom")) return Schedule.byValue(({ answer }: Status) => rules.pause(answer) ?? interval)
    if (paceByProgress) return Schedule.byProgress(percent, { interval })
    return fixedRate ? Schedule.fixedRate(interval) : Schedule.spaced(interval)
  }
  return history === undefined
    ? Either.right(fixed())
    : Effect.map(setup.check("history", History.read(history)), (runs) => Schedule.learned(runs, { budget, interval }))
}

export const timingOf = (setup: Setup, rules: Rules): Effect.Effect<Timing, Invalid> =>
  Effect.map(paceOf(setup, rules), (pace) => {
    const { options } = setup.poll
    const { delay, maxAttempts, maxRetries } = options
    return {
      pace,
      delay,
      maxAttempts,
      maxRetries,
      backoff: Schedule.backoff({ base: options.backoff, max: options.maxBackoff }),
      timeout: options.for ?? options.timeout ?? (setup.poll.kind === "ready" ? Infinity : 600_000),
      attemptTimeout: options.requestTimeout
    }
  })
