/** One poll while it runs on this worker. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Runtime from "effect/Runtime"
import * as Stream from "effect/Stream"
import type { Gate } from "../../../Gate.js"
import { parseJson } from "../../../internal/http/body/json.js"
import type { Line } from "../../task/lines.js"
import { type Prepare, pollOf } from "../definition.js"
import type { Journal } from "../storage/Journal.js"
import type { Claimed, Polls } from "../storage/Polls.js"
import { Progress } from "./RunReport.js"

/** What a worker's polls share. */
export interface Worker {
  readonly polls: Polls
  readonly journal: Journal
  readonly prepare: Prepare
  readonly gate: Gate
  readonly keepEvents: number
  /** So that a poll takes nothing from the request or message that started it. */
  readonly runtime: Runtime.Runtime<never>
}

const isLine = (json: unknown): json is Line => Predicate.hasProperty(json, "type")

/** It starts as it is made. */
export class Run {
  readonly id: string
  readonly lease: string
  readonly progress: Progress
  readonly fiber: Fiber.RuntimeFiber<void>
  private paused: boolean
  private readonly resumed: Effect.Latch
  private readonly woken = Effect.unsafeMakeLatch()

  constructor(
    private readonly worker: Worker,
    private readonly stored: Claimed
  ) {
    this.id = stored.id
    this.lease = stored.lease
    this.progress = new Progress(stored, worker.journal, worker.keepEvents)
    this.paused = stored.paused === 1
    this.resumed = Effect.unsafeMakeLatch(!this.paused)
    this.fiber = Runtime.runFork(worker.runtime, this.run())
  }

  pause(paused: boolean): void {
    this.paused = paused
    if (paused) this.resumed.unsafeClose()
    else this.resumed.unsafeOpen()
  }

  wake(): void {
    this.woken.unsafeOpen()
  }

  stop(): Effect.Effect<void> {
    return Effect.asVoid(Fiber.interrupt(this.fiber))
  }

  /**
   * Stops once the attempt in flight is stored, so that a job's submit is not left in doubt, or after three seconds.
   * If the process is `exiting`, an idle poll is only held, as interrupting thousands would take many seconds.
   */
  drain(exiting: boolean): Effect.Effect<void> {
    const { progress } = this
    const halt = Effect.suspend(() => (exiting && !progress.busy ? Effect.sync(() => this.pause(true)) : this.stop()))
    if (!progress.busy) return halt
    const idle = Effect.raceFirst(progress.resting.await, Fiber.await(this.fiber))
    return Effect.zipRight(Effect.interruptible(Effect.timeoutOption(idle, "3 seconds")), halt)
  }

  /** A request that is paused while it queues for the shared limits gives up its turn. */
  private readonly gate: Gate = (request, origin) => {
    const unlessPaused = Effect.suspend(() => (this.paused ? Effect.succeedNone : Effect.asSome(request)))
    return Effect.flatMap(
      this.resumed.whenOpen(Effect.suspend(() => this.worker.gate(unlessPaused, origin))),
      Option.match({ onNone: () => this.gate(request, origin), onSome: Effect.succeed })
    )
  }

  private run(): Effect.Effect<void> {
    const { id, stored, progress, woken } = this
    return Effect.gen(this, function* () {
      const task = yield* this.worker.prepare(yield* pollOf(stored), stored.source)
      if (stored.result === null) {
        const wake = Stream.repeatEffect(Effect.zipRight(woken.await, woken.close))
        const running = task.run({
          name: id,
          gate: this.gate,
          wake: task.wake ? Stream.merge(task.wake, wake) : wake,
          store: progress.store,
          everyLine: true,
          onEvent: (event) => Effect.sync(() => progress.hear(event)),
          onLine: (line) => Effect.suspend(() => progress.add(line))
        })
        const { outcome, error = outcome } = yield* Effect.provide(running, task.network)
        yield* Effect.annotateLogs(Effect.logInfo(error), { outcome })
      } else if (task.notifier) {
        // The last worker stopped between the result and its notification.
        const line = Either.getOrNull(parseJson(stored.result))
        if (isLine(line)) yield* (yield* task.notifier)(line)
      }
      yield* progress.write(false)
    }).pipe(
      Effect.scoped,
      // A variable or a file may be missing on this worker only, or only for now, so that does not end the poll.
      Effect.catchAll(({ message }) =>
        Effect.logWarning(`Cannot start, and will be tried again in a minute: ${message}`).pipe(
          Effect.zipRight(progress.hold(message)),
          Effect.zipRight(Effect.sleep("1 minute"))
        )
      ),
      Effect.annotateLogs({ poll: id })
    )
  }
}
