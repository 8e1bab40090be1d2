/** What a caller may say about a poll, and the settings that are made of it. */
import type * as DateTime from "effect/DateTime"
import * as Schedule from "effect/Schedule"
import type * as Stream from "effect/Stream"
import type * as Cause from "#effect/Cause"
import type * as Duration from "#effect/Duration"
import type * as Effect from "#effect/Effect"
import { type AnySchedule, firstStep } from "#effect/steps"
import { inOrder, type Store } from "../checkpointing.js"
import type { Verdict } from "../condition.js"
import { defaults } from "../defaults.js"
import type { Step } from "../effect/step.js"
import { checkVersion } from "../effect/versionCheck.js"
import type { Classifying } from "../effectProbe.js"
import type { Retryable } from "../errors.js"
import type { Event } from "../events.js"
import type { Gate } from "../gate/gating.js"
import { toCount, toMillis } from "../time.js"
import type { Timeout } from "./deadline.js"
import type { OpenTelemetry } from "./telemetry.js"
import type { HearPushes, Subscribe } from "./wake.js"

/** How to poll. `A` and `E` are the probe's; `R1` to `R4` are what each option requires. */
export interface Options<A, E = unknown, R1 = never, R2 = never, R3 = never, R4 = never> {
  /** The pause after a reading, as a duration or a schedule. Default: 5 seconds. */
  readonly pace?: Duration.DurationInput | AnySchedule<A, R1> | undefined
  /** The pause after a failure; a reading resets it. Default: `Schedule.backoff()`, jittered from 1 to 60 seconds. */
  readonly backoff?: AnySchedule<Retryable<E | Cause.TimeoutException>, R2> | undefined
  /** The hard deadline, counted from the start. Default: 10 minutes, unless there is a `deadline`. `Infinity` for none. */
  readonly timeout?: Duration.DurationInput | undefined
  /** The hard deadline as a point in time, which several polls can share. A number is epoch milliseconds. */
  readonly deadline?: Date | DateTime.DateTime | number | undefined
  /** Times out once the readings, or what `by` takes from them, have been the same for this long. */
  readonly stall?:
    | Duration.DurationInput
    | { readonly after: Duration.DurationInput; readonly by?: ((value: A) => unknown) | undefined }
    | undefined
  /** The limit on one attempt; passing it is retryable. Default: 30 seconds. */
  readonly attemptTimeout?: Duration.DurationInput | undefined
  /** The wait before the first attempt. Default: none. */
  readonly delay?: Duration.DurationInput | undefined
  /** The limit on all attempts. Default: none. */
  readonly maxAttempts?: number | undefined
  /** The limit on retries in a row: 2 allows three failures. Default: none. */
  readonly maxRetries?: number | undefined
  /** Limits shared with other polls. Every request passes it. */
  readonly gate?: Gate | undefined
  /**
   * Each element of a Stream cuts the pause short. If it fails, it is subscribed to again while polling goes on.
   * Opening a latch does the same for one poll, which closes it before each attempt. So does a plain callback:
   * give a function that subscribes it, and returns the way to unsubscribe.
   */
  readonly wake?: Stream.Stream<unknown, unknown, R3> | Effect.Latch | Subscribe | undefined
  /** Where the poll saves its place, and resumes from. */
  readonly store?: Store | undefined
  /** Hears every event, in order. The poll waits for it, but not past the deadline. */
  readonly onEvent?: ((event: Event<A, E>) => Effect.Effect<void, never, R4>) | undefined
  /** Names the poll in logs and spans. */
  readonly name?: string | undefined
}

/** How to poll until a condition holds. `Bad` is what a type guard in `failWhen` picks. */
export interface UntilOptions<A, E = unknown, R1 = never, R2 = never, R3 = never, R4 = never, Bad extends A = never>
  extends Options<A, E, R1, R2, R3, R4>,
    Classifying<E> {
  /** A reading that says the work failed. It is judged first, and ends the poll with `Rejected`. */
  readonly failWhen?: ((value: A) => value is Bad) | ((value: A) => boolean) | undefined
  /** The condition must hold on every attempt for this long. A miss or a failure starts it again. */
  readonly hold?: Duration.DurationInput | undefined
}

/** How a poll ends. This is all that tells one kind of poll from another. */
export interface Ending<A> {
  readonly verdict: (value: A) => Verdict
  /** To a wait the deadline is a failure, so it makes a last call. To a watch it is the normal end. */
  readonly kind: "wait" | "watch"
  readonly hold?: Duration.DurationInput | undefined
}

export type Retry<E> = Retryable<E | Cause.TimeoutException>

/** The options of a poll whose every part needs `R`. */
export type Given<A, E, R> = Options<A, E, R, R, R, R> & Classifying<E>

/** A poll's options, checked, with the defaults filled in and the durations in milliseconds. */
export interface Settings<A, E, R> extends Pick<Given<A, E, R>, "name" | "gate" | "store" | "wake" | "onEvent"> {
  readonly verdict: (value: A) => Verdict
  readonly kind: Ending<A>["kind"]
  readonly hold: number
  /** A pace that is a plain duration. The poll then does not step `pace`, which costs far more. */
  readonly interval: number | undefined
  readonly pace: Step<A, R>
  readonly backoff: Step<Retry<E>, R>
  readonly timeout: number
  /** In epoch milliseconds. */
  readonly deadlineAt: number | undefined
  readonly stall: { readonly after: number; readonly by: (value: A) => unknown } | undefined
  readonly attemptTimeout: number
  readonly delay: number
  readonly maxAttempts: number
  readonly maxRetries: number
  readonly standard: Standard
}

/**
 * What an entry point gives each of its polls: the options that a caller leaves out, and the parts of Effect that it
 * uses. The loop imports none of those parts itself, so a bundle holds only what its entry point gives.
 */
export interface Standard {
  readonly pace: AnySchedule<unknown>
  readonly backoff: AnySchedule<unknown>
  readonly timeout: Duration.DurationInput
  readonly bound: Timeout
  readonly openTelemetry: OpenTelemetry
  readonly hearPushes: HearPushes
}

const isSchedule = <In, R>(pace: Duration.DurationInput | AnySchedule<In, R>): pace is AnySchedule<In, R> =>
  Schedule.isSchedule(pace)

/** Even an endless pause must end at a time that can be saved and shown. */
const longestPause = 2 ** 51

const epochMillis = (deadline: Date | DateTime.DateTime | number): number => {
  const millis: unknown =
    typeof deadline !== "object" || deadline instanceof Date
      ? deadline.valueOf()
      : (Reflect.get(deadline, "epochMillis") ?? Reflect.get(deadline, "epochMilliseconds"))
  if (typeof millis === "number" && !Number.isNaN(millis)) return millis
  throw new RangeError(`deadline must be a Date, a DateTime or epoch milliseconds, but is ${String(deadline)}`)
}

export const stallOf = <A>(stall: Options<A>["stall"]): Settings<A, never, never>["stall"] => {
  if (stall === undefined || stall === null) return undefined
  const { after, by = (value: A): unknown => value } =
    typeof stall === "object" && "after" in stall ? stall : { after: stall }
  return { after: toMillis("stall", after), by }
}

/** Throws at once on a schedule or a stream from the other version of Effect, whose caller could not run a defect of ours. */
export const checkVersions = (options: object): void => {
  for (const [name, value] of Object.entries(options)) checkVersion(`the option ${name}`, value)
}

/** Throws on a bad duration or count. */
export const settingsOf = <A, E, R>(
  options: Given<A, E, R>,
  standard: Standard,
  ending: Ending<A>
): Settings<A, E, R> => {
  const pace = options.pace ?? standard.pace
  const backoff = options.backoff ?? standard.backoff
  if (!Schedule.isSchedule(backoff))
    throw new TypeError("backoff must be a schedule, such as Schedule.backoff({ base })")
  const deadline = options.deadline ?? undefined
  return {
    verdict: ending.verdict,
    kind: ending.kind,
    hold: toMillis("hold", ending.hold ?? 0),
    interval: isSchedule(pace) ? undefined : Math.min(toMillis("pace", pace), longestPause),
    pace: firstStep(isSchedule(pace) ? pace : standard.pace),
    backoff: firstStep(backoff),
    timeout: toMillis("timeout", options.timeout ?? (deadline === undefined ? standard.timeout : Infinity)),
    deadlineAt: deadline === undefined ? undefined : epochMillis(deadline),
    stall: stallOf(options.stall),
    attemptTimeout: toMillis("attemptTimeout", options.attemptTimeout ?? defaults.attemptTimeout),
    delay: toMillis("delay", options.delay ?? 0),
    maxAttempts: toCount("maxAttempts", options.maxAttempts ?? Infinity, 1),
    maxRetries: toCount("maxRetries", options.maxRetries ?? Infinity, 0),
    name: options.name,
    gate: options.gate,
    store: options.store ? inOrder(options.store) : undefined,
    wake: options.wake,
    onEvent: options.onEvent,
    standard
  }
}
