/** A poll's time options, as the loop takes them. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { defaults } from "../../internal/defaults.js"
import { toMillis } from "../../internal/time.js"
import * as History from "../../node/History.js"
import type * as Poller from "../../Poller.js"
import * as Schedule from "../../Schedule.js"
import type { Invalid } from "../config/option.js"
import type { Options } from "../config/optionTable.js"
import { type Judgement, same } from "../expression/observation.js"
import type { Rules } from "../expression/pollRules.js"
import type { Setup } from "./setup.js"

/** A number is a steady pause, which costs the loop less than a schedule does. */
type Pace = Schedule.Schedule<unknown, Judgement> | number

export interface Timing extends Poller.Options<Judgement> {
  readonly pace: Pace
  readonly timeout: number
}

const paceOf = ({ maxInterval, fixedRate, paceByProgress }: Options, interval: number, rules: Rules): Pace => {
  const percent = ({ answer }: Judgement): number | undefined => {
    const progress = rules.progress(answer)
    return typeof progress === "number" ? progress : undefined
  }
  if (maxInterval) {
    return Schedule.whileUnchanged<Judgement>({
      interval,
      max: maxInterval,
      equals: (a, b) => same(a.answer, b.answer)
    })
  }
  if (rules.has("intervalFrom")) return Schedule.byValue(({ answer }: Judgement) => rules.pause(answer) ?? interval)
  if (paceByProgress) return Schedule.byProgress(percent, { interval })
  return fixedRate ? Schedule.fixedRate(interval) : interval
}

/** What has to change for a poll not to have stalled. */
const signOfLife =
  (rules: Rules) =>
  ({ answer }: Judgement): unknown =>
    rules.has("progress") ? Either.getOrUndefined(rules.value("progress", answer)) : [answer.status, answer.bytes]

/** `fallback` holds the defaults of the poll's kind. */
export const timingOf = (setup: Setup, rules: Rules, fallback: Options = {}): Effect.Effect<Timing, Invalid> =>
  Effect.gen(function* () {
    const { options } = setup.poll
    const {
      delay,
      maxAttempts,
      maxRetries,
      maxInterval = Infinity,
      history,
      budget,
      fixedRate = fallback.fixedRate
    } = options
    const interval =
      options.interval ?? Math.min(fallback.interval ?? toMillis("interval", defaults.interval), maxInterval)
    return {
      pace:
        history === undefined
          ? paceOf({ ...options, fixedRate }, interval, rules)
          : Schedule.learned(yield* setup.check("history", History.read(history)), { budget, interval }),
      delay,
      maxAttempts,
      maxRetries,
      stall: options.stall === undefined ? undefined : { after: options.stall, by: signOfLife(rules) },
      backoff: Schedule.backoff({ base: options.backoff, max: options.maxBackoff }),
      timeout: options.for ?? options.timeout ?? fallback.timeout ?? toMillis("timeout", defaults.timeout),
      attemptTimeout: options.requestTimeout
    }
  })
