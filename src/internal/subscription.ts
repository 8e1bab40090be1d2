import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import { closeLatch, openLatch } from "#effect/runtime"
import * as Stream from "#effect/Stream"
import type { Subscribe } from "./poll/wake.js"

/** What is pushed, for as long as the stream runs. Equal values that wait count as one, so a burst takes no memory. */
export const fromSubscription = (subscribe: Subscribe): Stream.Stream<unknown> =>
  Stream.suspend(() => {
    const waiting = new Set<unknown>()
    const pushed = Effect.unsafeMakeLatch()
    const push = (value: unknown): void => {
      waiting.add(value)
      openLatch(pushed)
    }
    const next = Effect.map(pushed.await, () => {
      const values = [...waiting]
      waiting.clear()
      closeLatch(pushed)
      return Option.some(values)
    })
    const subscribed = Effect.acquireRelease(
      Effect.sync(() => subscribe(push)),
      (stop) => Effect.sync(stop)
    )
    return Stream.unwrapScoped(Effect.as(subscribed, Stream.mapConcat(Stream.fromNext(next), identity)))
  })
