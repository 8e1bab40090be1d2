import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import { closeLatch, openLatch } from "#effect/runtime"
import * as Stream from "#effect/Stream"

/** Starts to call `push`, and gives the function that stops it. */
export type Subscribe<A> = (push: (value: A) => void) => () => void

/** What is pushed, for as long as the stream runs. Equal values that wait count as one, so a burst takes no memory. */
export const fromSubscription = <A>(subscribe: Subscribe<A>): Stream.Stream<A, unknown> =>
  Stream.suspend(() => {
    const waiting = new Set<A>()
    const pushed = Effect.unsafeMakeLatch()
    const push = (value: A): void => {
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
      Effect.try(() => subscribe(push)),
      (stop) => Effect.sync(stop)
    )
    return Stream.unwrapScoped(Effect.as(subscribed, Stream.mapConcat(Stream.fromNext(next), identity)))
  })
