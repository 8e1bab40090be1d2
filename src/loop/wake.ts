import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Stream from "effect/Stream"
import * as Schedule from "../Schedule.js"

/** Calls `onPush` for every element in the background, and subscribes again, with backoff, whenever the source fails. */
export const listen = <R>(
  source: Stream.Stream<unknown, unknown, R>,
  onPush: Effect.Effect<void>
): Effect.Effect<Fiber.RuntimeFiber<void, unknown>, never, R> =>
  source.pipe(
    Stream.tapError((error) => Effect.logDebug("the push source failed, and will be tried again", error)),
    Stream.retry(Schedule.backoff()),
    Stream.runForEachChunk((chunk) => (chunk.length > 0 ? onPush : Effect.void)),
    Effect.interruptible,
    Effect.forkDaemon
  )
