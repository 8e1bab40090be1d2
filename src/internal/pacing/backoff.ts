import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import type * as Schedule from "effect/Schedule"
import type * as Duration from "#effect/Duration"
import { fromSteps } from "#effect/steps"
import { defaults } from "../defaults.js"
import { toMillis } from "../time.js"

const between = (least: number, most: number): Effect.Effect<number> =>
  least === most ? Effect.succeed(most) : Effect.map(Random.next, (share) => least + share * (most - least))

/** The options of `backoff`. */
export interface BackoffOptions {
  /** Default: 1 second. */
  readonly base?: Duration.DurationInput | undefined
  /** No pause is longer. Default: 60 seconds. */
  readonly max?: Duration.DurationInput | undefined
  /**
   * With `cap = min(max, base × 2^(n−1))`, the nth pause is: `equal` (the default), from half of `cap` to all of it;
   * `full`, from zero to `cap`; `none`, `cap`; `decorrelated`, from `base` to three times the last pause.
   */
  readonly jitter?: "equal" | "full" | "decorrelated" | "none" | undefined
}

/**
 * Capped exponential backoff. It caps first and then jitters down, so clients stay spread out at the cap.
 *
 * @example
 * const gentle = Schedule.backoff({ base: "1 second", max: "30 seconds", jitter: "full" })
 */
export const backoff = (options: BackoffOptions = {}): Schedule.Schedule<Duration.Duration> => {
  const max = toMillis("max", options.max ?? defaults.maxBackoff)
  const base = Math.min(max, toMillis("base", options.base ?? defaults.backoff))
  const jitter = options.jitter ?? "equal"
  if (jitter === "decorrelated") {
    return fromSteps(base, (last) => Effect.map(between(base, Math.min(max, last * 3)), (pause) => [pause, pause]))
  }
  const share = { equal: 0.5, full: 0, none: 1 }[jitter]
  if (share === undefined) throw new RangeError(`jitter must be equal, full, decorrelated or none, but is ${jitter}`)
  return fromSteps(base, (cap) => Effect.map(between(cap * share, cap), (pause) => [Math.min(max, cap * 2), pause]))
}
