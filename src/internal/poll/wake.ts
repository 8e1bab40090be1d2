import * as Effect from "#effect/Effect"
import { closeLatch } from "#effect/runtime"
import * as Stream from "#effect/Stream"
import { inBackground, stopBy, type Work } from "../fibers.js"
import { backoff } from "../pacing/backoff.js"
import { describe } from "../text.js"
import { awaitUntil } from "../time.js"
import type { NextStart } from "./nextStart.js"

/** After a push the poll waits this long for the rest of a burst, and at its end this long for the source to close. */
const settle = 100

/** Listens to a push source in the background, and subscribes again, with backoff, whenever it fails. */
export class Wake {
  private constructor(
    private readonly pushed: Effect.Latch,
    private readonly listening: Work<unknown, unknown>,
    private readonly now: () => number
  ) {}

  static listen<R>(source: Stream.Stream<unknown, unknown, R>, now: () => number): Effect.Effect<Wake, never, R> {
    const pushed = Effect.unsafeMakeLatch()
    return source.pipe(
      Stream.tapError((error) =>
        Effect.logDebug(`the push source failed, and will be tried again: ${describe(error)}`)
      ),
      Stream.retry(backoff()),
      Stream.runForEach(() => pushed.open),
      Effect.catchAllDefect((defect) =>
        Effect.logWarning(`the push source broke; polling goes on: ${describe(defect)}`)
      ),
      inBackground,
      Effect.map((listening) => new Wake(pushed, listening, now))
    )
  }

  /** Called before the probe looks, so a push during the probe is kept for the next pause. */
  forget(): void {
    closeLatch(this.pushed)
  }

  /** Waits for a push or for the planned time, and gives the time of the next attempt. */
  hasten({ at, earliest }: NextStart): Effect.Effect<number> {
    const { now } = this
    return Effect.map(awaitUntil(this.pushed.await, now, at), () => Math.min(at, Math.max(earliest, now() + settle)))
  }

  close(deadline: number): Effect.Effect<void> {
    return stopBy(this.listening, this.now, Math.min(deadline, this.now() + settle))
  }
}
