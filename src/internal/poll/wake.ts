/** Pushes: news from outside that cuts a poll's pause short. */
import * as Predicate from "effect/Predicate"
import * as Effect from "#effect/Effect"
import { closeLatch } from "#effect/runtime"
import * as Stream from "#effect/Stream"
import { inBackground, stopBy, type Work } from "../fibers.js"
import { backoff } from "../pacing/backoff.js"
import { describe } from "../text.js"
import { awaitUntil } from "../time.js"
import type { NextStart } from "./nextStart.js"

/** A push which says that the fault was on this side and is gone, as when a page is online again. It cuts a backoff too. */
export const Urgent: unique symbol = Symbol.for("effect-poller/Urgent")

/** After a push the poll waits this long for the rest of a burst, and at its end this long for the source to close. */
const settle = 100

type Source<R> = Stream.Stream<unknown, unknown, R>

const isLatch = <R>(wake: Source<R> | Effect.Latch): wake is Effect.Latch => Predicate.hasProperty(wake, "whenOpen")

export class Wake {
  private constructor(
    private readonly now: () => number,
    private readonly pushed: Effect.Latch,
    private readonly urged?: Effect.Latch,
    private readonly listening?: Work<unknown, unknown>
  ) {}

  /** Listens to a source in the background, and subscribes again, with backoff, whenever it fails. */
  static listen<R>(source: Source<R> | Effect.Latch, now: () => number): Effect.Effect<Wake, never, R> {
    if (isLatch(source)) return Effect.succeed(new Wake(now, source))
    const [pushed, urged] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch()]
    return source.pipe(
      Stream.tapError((error) =>
        Effect.logDebug(`the push source failed, and will be tried again: ${describe(error)}`)
      ),
      Stream.retry(backoff()),
      Stream.runForEach((push) => (push === Urgent ? Effect.zipRight(urged.open, pushed.open) : pushed.open)),
      Effect.catchAllDefect((defect) =>
        Effect.logWarning(`the push source broke; polling goes on: ${describe(defect)}`)
      ),
      inBackground,
      Effect.map((listening) => new Wake(now, pushed, urged, listening))
    )
  }

  /** Called before the probe looks, so a push during the probe is kept for the next pause. */
  forget(): void {
    closeLatch(this.pushed)
    if (this.urged) closeLatch(this.urged)
  }

  /** Waits for a push or for the planned time, and gives the time of the next attempt. */
  hasten({ at, earliest, inBackoff }: NextStart): Effect.Effect<number> {
    const { now } = this
    const latch = inBackoff ? this.urged : this.pushed
    if (latch === undefined) return Effect.succeed(at)
    return Effect.map(awaitUntil(latch.await, now, at), () => Math.min(at, Math.max(earliest, now() + settle)))
  }

  close(deadline: number): Effect.Effect<void> {
    return this.listening ? stopBy(this.listening, this.now, Math.min(deadline, this.now() + settle)) : Effect.void
  }
}
