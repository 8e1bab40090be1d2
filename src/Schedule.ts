/**
 * All of Effect's `Schedule`, plus the pacing that polls need. Any of them fits `pace` or `backoff`.
 * A negative or NaN duration throws here, where Effect would read it as zero and poll without a pause.
 */
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Duration from "#effect/Duration"
import { fromSteps, jitteredWith } from "#effect/steps"
import { defaults } from "./internal/defaults.js"
import { Learner, type Lesson } from "./internal/pacing/learner.js"
import { type Plan, plan, type Run } from "./internal/pacing/plan.js"
import * as Progress from "./internal/pacing/trend.js"
import { type Times, Timing } from "./internal/poll/timing.js"
import { sameShape, shapeOf } from "./internal/structure.js"
import { toCount, toMillis } from "./internal/time.js"

export * from "effect/Schedule"
export { type BackoffOptions, backoff } from "./internal/pacing/backoff.js"
export type { Run }

type Input = Duration.DurationInput

/** A schedule that outputs its pauses, and is fed the values `In`. */
export type Pace<In = unknown> = Schedule.Schedule<Duration.Duration, In>

/** Outside a poll, time counts from the first step. */
const timed = <S, In>(
  initial: S,
  next: (state: S, input: In, now: number, times: Times) => readonly [S, number]
): Pace<In> =>
  fromSteps<readonly [S, number?], In>([initial], ([state, first], input, now) =>
    Effect.map(Timing.get, (times) => {
      const start = first ?? now
      const [after, pause] = next(
        state,
        input,
        now,
        times ?? { startedAt: start, firstAttemptAt: start, lastAttemptAt: now }
      )
      return [[after, start], pause]
    })
  )

/** The same pause every time. `jitter: 0.1` spreads it evenly over 90% to 110%. */
export const spaced = (
  interval: Input,
  options?: { readonly jitter?: number | undefined }
): Schedule.Schedule<number> => {
  const pause = toMillis("interval", interval)
  const jitter = options?.jitter ?? 0
  if (!(jitter >= 0 && jitter <= 1)) throw new RangeError(`jitter must be from 0 to 1, but is ${jitter}`)
  const steady = Schedule.spaced(Math.min(pause, Number.MAX_SAFE_INTEGER / 4))
  return jitter === 0 ? steady : jitteredWith(steady, { min: 1 - jitter, max: 1 + jitter })
}

/** Effect's `exponential`, with its duration checked. It has no cap: prefer `backoff`. */
export const exponential: typeof Schedule.exponential = (base, factor = 2) => {
  if (!(factor > 0)) throw new RangeError(`factor must be more than 0, but is ${factor}`)
  return Schedule.exponential(toMillis("base", base), factor)
}

/** Effect's `fixed`, with its duration checked. It anchors at the end of the first attempt: prefer `fixedRate`. */
export const fixed: typeof Schedule.fixed = (interval) => Schedule.fixed(toMillis("interval", interval))

/** Starts attempts on a grid from the first start. Missed slots are skipped, so there is no drift and no overlap. */
export const fixedRate = (interval: Input): Pace => {
  const period = toMillis("interval", interval)
  return timed(undefined, (_, __, now, { firstAttemptAt, lastAttemptAt }) => {
    if (period === 0) return [_, 0]
    const unused = Math.floor((lastAttemptAt - firstAttemptAt) / period) + 1
    const slot = Math.max(unused, Math.ceil((now - firstAttemptAt) / period))
    return [_, firstAttemptAt + slot * period - now]
  })
}

/** Pauses of `step`, twice `step`, three times `step`, and so on, up to `max`. */
export const linear = (step: Input, options?: { readonly max?: Input | undefined }): Pace => {
  const size = toMillis("step", step)
  const max = toMillis("max", options?.max ?? Infinity)
  return fromSteps(1, (count) => Effect.succeed([count + 1, Math.min(max, count * size)]))
}

/** These pauses in order, and then the last one for ever. Effect's `fromDelays` ends instead. */
export const list = (first: Input, ...rest: ReadonlyArray<Input>): Pace => {
  const pauses = [first, ...rest].map((pause) => toMillis("each pause", pause))
  return fromSteps(0, (at) => Effect.succeed([Math.min(at + 1, rest.length), pauses[at] ?? 0]))
}

/**
 * A pause chosen from the last value.
 *
 * @example
 * const byState = Schedule.byValue((state: string) => (state === "queued" ? "30 seconds" : "2 seconds"))
 */
export const byValue = <A>(pause: (value: A) => Input): Pace<A> =>
  fromSteps(undefined, (_, value: A) => Effect.sync(() => [_, toMillis("the pause", pause(value))]))

/** Doubles the pause from `interval` up to `max` while the value stays the same, by structure or by `equals`. */
export const whileUnchanged = <A>(options: {
  readonly interval: Input
  readonly max: Input
  readonly equals?: ((last: A, next: A) => boolean) | undefined
}): Pace<A> => {
  const least = toMillis("interval", options.interval)
  const most = Math.max(least, toMillis("max", options.max))
  const { equals } = options
  type Last = { readonly value: A; readonly shape: unknown; readonly pause: number } | undefined
  return fromSteps<Last, A>(undefined, (last, value) =>
    Effect.sync(() => {
      const shape = equals ? undefined : shapeOf(value)
      const same = last && (equals ? equals(last.value, value) : sameShape(last.shape, shape))
      const pause = same ? Math.min(most, Math.max(1, last.pause * 2)) : least
      return [{ value, shape, pause }, pause]
    })
  )
}

/** The options of `learned`. */
export interface LearnedOptions {
  /** About how many requests to spend on an average run. Default: 10. */
  readonly budget?: number | undefined
  /** The pause while there are too few runs to plan by. Default: 5 seconds. */
  readonly interval?: Input | undefined
}

const settingsOf = (options: LearnedOptions = {}): { readonly budget: number; readonly interval: number } => ({
  interval: toMillis("interval", options.interval ?? defaults.interval),
  budget: toCount("budget", options.budget ?? defaults.budget, 1)
})

const pauseBy = (next: Plan | undefined, elapsed: number, interval: number): number =>
  next ? next(elapsed) - elapsed : interval

/** Puts polls where past `runs`, in milliseconds and oldest first, say that the job will end. */
export const learned = (runs: ReadonlyArray<Run>, options?: LearnedOptions): Pace => {
  const { budget, interval } = settingsOf(options)
  const next = plan(runs, budget)
  return timed(undefined, (_, __, now, { startedAt }) => [_, pauseBy(next, now - startedAt, interval)])
}

/** The options of `learning`. */
export interface LearningOptions extends LearnedOptions {
  /** What it knows from the start, such as the `runs` of an earlier one. */
  readonly runs?: ReadonlyArray<Run> | undefined
}

/** A pace that teaches itself. */
export interface Learning extends Pace {
  /** What it has learned, as plain JSON, in the form that `learning`, `learned` and a history file take. */
  readonly runs: Effect.Effect<ReadonlyArray<Run>>
}

/**
 * As `learned`, but it needs no history: polls of one kind of job share it, and each that ends done teaches it.
 *
 * @example
 * const builds = Effect.flatMap(Schedule.learning({ budget: 10 }), (pace) =>
 *   Effect.forEach([1, 2, 3], (id) => Poller.until(Effect.succeed(id), (id) => id > 0, { pace }))
 * )
 */
export const learning = (options?: LearningOptions): Effect.Effect<Learning> =>
  Effect.sync(() => {
    const { budget, interval } = settingsOf(options)
    const learner = new Learner(options?.runs ?? [], budget)
    const pace = timed<Lesson | undefined, unknown>(undefined, (taken, _, now, { startedAt, whenDone }) => {
      const lesson = taken ?? learner.lesson(now)
      whenDone?.(learner, (from, to) => lesson.teach([Math.floor(from), Math.floor(to)], startedAt + to))
      return [lesson, pauseBy(lesson.plan, now - startedAt, interval)]
    })
    return Object.assign(pace, { runs: Effect.sync(() => learner.runs) })
  })

/** Paces by the finish that a reported percentage implies. Without an estimate it pauses for `interval` (default 5 seconds). */
export const byProgress = <A>(
  percent: (value: A) => number | undefined,
  options?: { readonly interval?: Input | undefined }
): Pace<A> => {
  const interval = toMillis("interval", options?.interval ?? defaults.interval)
  return timed(Progress.start, (trend, value: A, now, { startedAt }) =>
    Progress.advance(trend, now - startedAt, percent(value), interval)
  )
}
