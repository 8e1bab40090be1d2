/** What a poll saves, and where. */
import type * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import type { Fatal } from "./errors.js"

/** Counters, times in epoch milliseconds, and the place that the poll has reached. It holds no reading. */
export interface Checkpoint {
  readonly version: 1
  readonly id: string
  readonly startedAt: number
  readonly savedAt: number
  readonly deadlineAt: number | null
  /** When the next attempt is planned, and how soon the server allows it. */
  readonly dueAt: number
  readonly floorAt: number
  readonly attempts: number
  readonly retries: number
  /** Failures in a row, from which the backoff is rebuilt. */
  readonly failures: number
  /** The outcome was reported, so the next run starts a new window from the same place. */
  readonly ended: boolean
  readonly cursor?: string | undefined
  /** A feed's ids, oldest first. */
  readonly seen?: ReadonlyArray<string> | undefined
  readonly operation?: { readonly key: string; readonly stage: Stage; readonly handle?: unknown } | undefined
}

/** How far a job's submit has come. `sent` means that the other side may have taken it, or may not. */
export type Stage = "unsent" | "sent" | "accepted"

/** Keeps one poll's checkpoint. A failure here ends the poll. */
export interface Store {
  readonly load: Effect.Effect<Option.Option<Checkpoint>, Fatal>
  readonly save: (checkpoint: Checkpoint) => Effect.Effect<void, Fatal>
  /** Called when the poll is done or rejected. */
  readonly clear: Effect.Effect<void, Fatal>
}

/** One write at a time, so that a slow write which the deadline left behind cannot land on top of the last one. */
export const inOrder = (store: Store): Store => {
  const alone = Effect.unsafeMakeSemaphore(1).withPermits(1)
  return {
    load: store.load,
    save: (checkpoint) => alone(Effect.suspend(() => store.save(checkpoint))),
    clear: alone(Effect.suspend(() => store.clear))
  }
}
