/**
 * Limits that many polls share. Every gate here serves each origin first come, first served, keeps origins apart and
 * forgets idle ones. A request that is interrupted while it waits has cost nothing. A gate keeps time by the `Clock`
 * it was made under, and bad options are defects.
 */
import * as Effect from "effect/Effect"
import { Admission } from "./gates/admission.js"
import type { BreakerOptions, BreakerState, MakeRule, RateOptions } from "./gates/rules.js"
import * as rules from "./gates/rules.js"

export type { BreakerOptions, BreakerState, RateOptions }

/**
 * Delays a request, and never fails it. Requests without an origin count as one origin.
 * Effect's `RateLimiter`, `semaphore.withPermits(1)` and `latch.whenOpen` are gates too.
 */
export type Gate = <A, E, R>(request: Effect.Effect<A, E, R>, origin?: string) => Effect.Effect<A, E, R>

/** A gate with a circuit breaker. */
export interface Breaker extends Gate {
  readonly state: (origin?: string) => Effect.Effect<BreakerState>
}

/** A gate with a switch for all origins. Requests that have started run on. */
export interface Pausable extends Gate {
  readonly pause: Effect.Effect<void>
  readonly resume: Effect.Effect<void>
  readonly paused: Effect.Effect<boolean>
}

/** What `limits` allows each origin. */
export interface LimitsOptions {
  /** Requests in flight. Defaults to 64. */
  readonly concurrency?: number | undefined
  readonly rate?: RateOptions | undefined
  readonly breaker?: BreakerOptions | undefined
}

const make = (chosen: () => ReadonlyArray<MakeRule>): Effect.Effect<Breaker & Pausable> =>
  Effect.map(Effect.clock, (clock) => {
    let paused = false
    const pause = { readyAt: (): number => (paused ? Infinity : 0) }
    const admission = new Admission([() => pause, ...chosen()], clock)
    return Object.assign(admission.gate, {
      state: (origin?: string) =>
        Effect.sync(() => {
          const now = admission.now()
          const breaker = admission.find(origin, now)?.rules.find((rule) => rule.state)
          return breaker?.state?.(now) ?? "closed"
        }),
      pause: Effect.sync(() => {
        paused = true
      }),
      resume: Effect.sync(() => {
        paused = false
        admission.wake()
      }),
      paused: Effect.sync(() => paused)
    })
  })

/** At most `limit` requests in flight to each origin. */
export const concurrency = (limit: number): Effect.Effect<Gate> => make(() => [rules.concurrency(limit)])

/** A token bucket for each origin. It counts requests as they start, so a stalled process never catches up in a rush. */
export const rate = (options: RateOptions): Effect.Effect<Gate> => make(() => [rules.rate(options)])

/**
 * After `failures` `Retryable` failures in a row an origin rests, and then gets one trial request. A success or a
 * `Fatal` shows that it is up. Any other end shows nothing, and a trial that ends so passes to the next in line.
 */
export const breaker = (options: BreakerOptions): Effect.Effect<Breaker> => make(() => [rules.breaker(options)])

/**
 * A `throttled` failure holds back its whole origin for its `retryAfter`. Those held then leave 50 ms apart, or closer
 * if that would take more than a second.
 */
export const coolDown: Effect.Effect<Gate> = make(() => [rules.coolDown])

/** Holds every request from `pause` until `resume`. */
export const pausable: Effect.Effect<Pausable> = make(() => [])

/**
 * All the gates in one: a request starts only at a moment when each of them allows it. The cool-down is always on.
 *
 * @example
 * const all = Effect.gen(function* () {
 *   const gate = yield* Gate.limits({ concurrency: 8, rate: { limit: 150, per: "10 seconds", burst: 50 } })
 *   const probes = [1, 2, 3].map((id) => HttpProbe.status(`http://localhost:3000/builds/${id}`))
 *   const polls = probes.map((probe) => Poller.until(probe, (status) => status === 200, { gate }))
 *   return yield* Effect.all(polls, { concurrency: "unbounded" })
 * })
 */
export const limits = (options: LimitsOptions = {}): Effect.Effect<Breaker & Pausable> =>
  make(() => [
    rules.concurrency(options.concurrency ?? 64),
    ...(options.rate ? [rules.rate(options.rate)] : []),
    ...(options.breaker ? [rules.breaker(options.breaker)] : []),
    // Last, because it throws on a malformed `retryAfter`: the others must have heard of the end by then.
    rules.coolDown
  ])

/**
 * Passes each gate in turn, the first outermost. A request that waits at an inner gate is past the outer ones, and
 * they cannot call it back, so prefer `limits` where it does the job.
 */
export const all =
  (...gates: ReadonlyArray<Gate>): Gate =>
  (request, origin) =>
    gates.reduceRight((inner, gate) => gate(inner, origin), request)
