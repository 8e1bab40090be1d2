import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Stream from "effect/Stream"
import * as Schedule from "../../Schedule.js"
import { describe } from "../text.js"
import { stopBy, timeoutAt } from "../time.js"
import type { Next } from "./nextStart.js"

/** After a push the poll waits this long for the rest of a burst, and at its end this long for the source to close. */
const settle = 100

/** Listens to a push source in the background, and subscribes again, with backoff, whenever it fails. */
export class Wake {
  private constructor(
    private readonly pushed: Effect.Latch,
    private readonly fiber: Fiber.RuntimeFiber<unknown, unknown>,
    private readonly now: () => number
  ) {}

  static listen<R>(source: Stream.Stream<unknown, unknown, R>, now: () => number): Effect.Effect<Wake, never, R> {
    const pushed = Effect.unsafeMakeLatch()
    return source.pipe(
      Stream.tapError((error) =>
        Effect.logDebug(`the push source failed, and will be tried again: ${describe(error)}`)
      ),
      Stream.retry(Schedule.backoff()),
      Stream.runForEachChunk((chunk) => (chunk.length > 0 ? pushed.open : Effect.void)),
      Effect.catchAllDefect((defect) =>
        Effect.logWarning(`the push source broke; polling goes on: ${describe(defect)}`)
      ),
      Effect.interruptible,
      Effect.forkDaemon,
      Effect.map((fiber) => new Wake(pushed, fiber, now))
    )
  }

  /** Called before the probe looks, so a push during the probe is kept for the next pause. */
  forget(): void {
    this.pushed.unsafeClose()
  }

  /** Waits for a push or for the planned time, and gives the time of the next attempt. */
  hasten({ at, earliest }: Next): Effect.Effect<number> {
    const { now } = this
    return Effect.map(timeoutAt(this.pushed.await, now, at), () => Math.min(at, Math.max(earliest, now() + settle)))
  }

  close(deadline: number): Effect.Effect<void> {
    return stopBy(this.fiber, this.now, Math.min(deadline, this.now() + settle))
  }
}
