/** A monitor's alerts, from the change that raises one until it has been sent. They go in order, and none is dropped. */
import * as Clock from "effect/Clock"
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import { defaults } from "../defaults.js"
import type { Step } from "../effect/step.js"
import { readEffect } from "../effectProbe.js"
import { Fatal, type Retryable } from "../errors.js"
import { inBackground, stopBy } from "../fibers.js"
import { noAnswer } from "../poll/attempt.js"
import type { Failure } from "../probing.js"
import { describe, plural } from "../text.js"
import { millisOf, stopwatch, timerFor, toMillis } from "../time.js"
import type { Alert } from "./health.js"

/** With this many alerts unsent the monitor waits, so that its checkpoint stays small. */
const capacity = 1000

/** An ending monitor does not wait for an alert that has failed this often. */
const hopeless = 5

const sendingTime = toMillis("attemptTimeout", defaults.attemptTimeout)

/** An alert that is being sent, or saved as sent, gets this many milliseconds to stop. */
const stoppingTime = 1000

const set = (latch: Effect.Latch, isOpen: boolean): Effect.Effect<unknown> => (isOpen ? latch.open : latch.close)

export class Outbox<R> {
  unsent: ReadonlyArray<Alert> = []
  /** How many of those may be sent. */
  private released = 0
  private failures = 0
  private readonly hasWork = Effect.unsafeMakeLatch(false)
  private readonly hasRoom = Effect.unsafeMakeLatch(true)
  private readonly isSettled = Effect.unsafeMakeLatch(true)

  constructor(
    private readonly send: (alert: Alert) => Effect.Effect<unknown, unknown, R>,
    private readonly backoff: Step<Retryable<unknown>, R>
  ) {}

  add(alerts: ReadonlyArray<Alert>): void {
    this.unsent = [...this.unsent, ...alerts]
  }

  /** Lets the alerts go, once they are saved. If "down" were sent first, a crash could forget that an "up" is owed. */
  readonly release: Effect.Effect<void> = Effect.suspend(() => {
    this.released = this.unsent.length
    return this.signal()
  })

  /** Waits while the outbox is full. */
  readonly room: Effect.Effect<void> = this.hasRoom.await

  /** Sends alerts while `monitor` runs, with a `save` after each. Unless it is interrupted, the last get `grace` ms. */
  sendingDuring<E>(
    monitor: Effect.Effect<void, E, R>,
    save: Effect.Effect<void, Fatal>,
    grace: number
  ): Effect.Effect<void, E, R> {
    const sending = Effect.forever(Effect.flatMap(this.hasWork.await, () => this.sendFirst(save)))
    return Effect.acquireUseRelease(
      inBackground(sending),
      () =>
        Effect.zipRight(
          Effect.tapError(monitor, () => this.flush(grace)),
          this.flush(grace)
        ),
      (work) => Effect.clockWith((clock) => stopBy(work, stopwatch(clock), stoppingTime))
    )
  }

  private flush(grace: number): Effect.Effect<void> {
    const settled = Effect.zipRight(this.release, Effect.timeoutOption(this.isSettled.await, timerFor(grace)))
    return Effect.flatMap(settled, () => {
      const { length } = this.unsent
      return length === 0 ? Effect.void : Effect.logWarning(`The monitor ends with ${plural(length, "alert")} unsent`)
    })
  }

  /** Each latch is set from the state of that moment, as opening one may run its waiter at once. */
  private signal(): Effect.Effect<void> {
    return set(this.hasRoom, this.unsent.length < capacity).pipe(
      Effect.flatMap(() => set(this.isSettled, this.unsent.length === 0 || this.failures >= hopeless)),
      Effect.flatMap(() => set(this.hasWork, this.released > 0)),
      Effect.asVoid
    )
  }

  private sendFirst(save: Effect.Effect<void, Fatal>): Effect.Effect<void, never, R> {
    const [alert] = this.unsent
    if (alert === undefined) return this.signal()
    return Effect.flatMap(this.deliver(alert, this.backoff), () => {
      this.unsent = this.unsent.slice(1)
      this.released--
      this.failures = 0
      const saved = Effect.catchAll(save, (error) => Effect.logWarning(error.message))
      return Effect.flatMap(saved, () => this.signal())
    })
  }

  /** Ends once the alert has been sent, or given up: after a `Fatal`, or at the end of the backoff. */
  private deliver(alert: Alert, backoff: Step<Retryable<unknown>, R>): Effect.Effect<void, never, R> {
    return Effect.catchAll(this.tryOnce(alert), (error) => {
      const giveUp = Effect.logWarning(`An alert is given up. ${error.message}`)
      if (error._tag === "Fatal") return giveUp
      const stepped = Effect.flatMap(Clock.currentTimeMillis, (now) => backoff(now, error))
      return Effect.flatMap(stepped, (step) => {
        if (step === undefined) return giveUp
        const warned =
          ++this.failures === 1 ? Effect.logWarning(`An alert will be tried again. ${error.message}`) : Effect.void
        const pause = Effect.sleep(timerFor(Math.max(step.pause, millisOf(error.retryAfter) ?? 0)))
        return Effect.flatMap(Effect.all([warned, this.signal(), pause]), () => this.deliver(alert, step.next))
      })
    })
  }

  private tryOnce(alert: Alert): Effect.Effect<void, Failure<unknown>, R> {
    return Effect.suspend(() => readEffect(this.send(alert), {})).pipe(
      Effect.catchAllDefect((defect) => Effect.fail(new Fatal({ message: describe(defect) }))),
      Effect.timeoutOption(sendingTime),
      Effect.flatMap((sent) => (Option.isSome(sent) ? Effect.void : Effect.fail(noAnswer(sendingTime))))
    )
  }
}
