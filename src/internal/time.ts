import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"

/** An Effect timer of 2^31 ms or more never wakes, and Node's fires at once. */
export const longestTimer = 2 ** 31 - 1

/** Throws on what `Duration.decode` would quietly turn into zero, because a zero pause is a hot loop. */
export const toMillis = (name: string, input: Duration.DurationInput): number => {
  if (typeof input === "number" && input >= 0) return input
  const signed = Duration.isDuration(input) ? [] : [input].flat()
  const negative = signed.some((part) => (typeof part === "string" ? part.trimStart().startsWith("-") : !(part >= 0)))
  const duration = negative ? Option.none() : Duration.decodeUnknown(input)
  if (Option.isSome(duration)) return Duration.toMillis(duration.value)
  throw new RangeError(`${name} must be a duration of zero or more, such as "5 seconds", but is ${String(input)}`)
}

/** Throws unless `value` is a whole number from `least` up, or infinite. */
export const toCount = (name: string, value: number, least: number): number => {
  if (value >= least && Math.floor(value) === value) return value
  throw new RangeError(`${name} must be a whole number of ${least} or more, but is ${value}`)
}

/** Milliseconds since this call, on the monotonic clock: a wall-clock jump changes nothing. */
export const stopwatch = (clock: Clock.Clock): (() => number) => {
  const origin = clock.unsafeCurrentTimeNanos()
  return () => Number(clock.unsafeCurrentTimeNanos() - origin) / 1e6
}

/** Never wakes early, however far away `time` is: a timer may fire a millisecond before it is due. */
export const sleepUntil = (now: () => number, time: number): Effect.Effect<void> => {
  const rest = (): Effect.Effect<void> => {
    const left = time - now()
    return left <= 0 ? Effect.void : Effect.flatMap(Effect.sleep(Math.min(Math.ceil(left), longestTimer)), rest)
  }
  return Effect.suspend(rest)
}

/** `Effect.timeout` at a point in time, however far away, and never early. */
export const timeoutAt = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  now: () => number,
  time: number
): Effect.Effect<Option.Option<A>, E, R> =>
  Effect.suspend(() => {
    if (time === Infinity) return Effect.asSome(effect)
    const left = Math.max(0, Math.ceil(time - now()))
    const work = Effect.interruptible(effect)
    const late = (): Effect.Effect<Option.Option<A>> => Effect.as(sleepUntil(now, time), Option.none())
    if (left > longestTimer) return Effect.raceFirst(Effect.asSome(work), Effect.interruptible(late()))
    return Effect.flatMap(Effect.timeoutOption(work, left), (some) =>
      Option.isSome(some) ? Effect.succeed(some) : late()
    )
  })

/** Interrupts a fiber, and waits for it to stop, but not past `time`. */
export const stopBy = (
  fiber: Fiber.RuntimeFiber<unknown, unknown>,
  now: () => number,
  time: number
): Effect.Effect<void> =>
  Effect.suspend(() => {
    fiber.unsafeInterruptAsFork(fiber.id())
    return Effect.asVoid(timeoutAt(fiber.await, now, time))
  })

/** As people say it: `250ms`, `4.5s`, `10m`, `1h 30m`. */
export const formatMillis = (millis: number): string => {
  if (millis < 999.5) return `${Math.round(millis)}ms`
  if (millis < 59_950) return `${Math.round(millis / 100) / 10}s`
  if (millis === Infinity) return "ever"
  return Duration.format(Duration.seconds(Math.round(millis / 1000)))
}
