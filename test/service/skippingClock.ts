import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"

/** A clock that runs in real time, as sockets need, and can `skip` ahead. After `halt`, nothing that sleeps wakes. */
export const skippingClock = (start = Date.now()) => {
  const offset = start - Date.now()
  const sleepers = new Set()
  let skipped = 0
  const millis = () => Date.now() + offset + skipped
  const nanos = () => process.hrtime.bigint() + BigInt(skipped) * 1_000_000n
  const arm = (sleeper) => {
    clearTimeout(sleeper.timer)
    const wake = () => sleepers.delete(sleeper) && sleeper.resume(Effect.void)
    sleeper.timer = setTimeout(wake, Math.min(Math.max(0, sleeper.until - millis()), 2 ** 31 - 1))
  }
  const drop = (sleeper) => sleepers.delete(sleeper) && clearTimeout(sleeper.timer)
  return {
    [Clock.ClockTypeId]: Clock.ClockTypeId,
    unsafeCurrentTimeMillis: millis,
    unsafeCurrentTimeNanos: nanos,
    currentTimeMillis: Effect.sync(millis),
    currentTimeNanos: Effect.sync(nanos),
    sleep: (duration) =>
      Effect.async((resume) => {
        const sleeper = { resume, until: millis() + Duration.toMillis(duration) }
        sleepers.add(sleeper)
        arm(sleeper)
        return Effect.sync(() => drop(sleeper))
      }),
    skip: (duration) => {
      skipped += Duration.toMillis(duration)
      sleepers.forEach(arm)
    },
    halt: () => sleepers.forEach(drop)
  }
}
