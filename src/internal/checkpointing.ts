/** What a poll saves, and where. */
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import type { Fatal } from "./errors.js"
import type { Alert, Health } from "./monitor/health.js"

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
  /** A feed's unfinished walk: the page that comes next, and the ids that it has met, newest first. */
  readonly walk?: { readonly next?: string | undefined; readonly ids: ReadonlyArray<string> } | undefined
  /** A monitor's health, and the alerts that it has still to send, oldest first. */
  readonly monitor?: (Health & { readonly unsent: ReadonlyArray<Alert> }) | undefined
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

/** What a feed or a monitor keeps in its poll's checkpoint. */
export interface Keeper {
  readonly restore: (saved: Checkpoint) => void
  readonly kept: () => Pick<Checkpoint, "seen" | "walk" | "monitor">
}

export interface SharedStore extends Store {
  /** Saves the poll's last checkpoint with what the keeper holds now, between two saves of the poll's own. */
  readonly saveAgain: Effect.Effect<void, Fatal>
}

/** A store that a poll shares with a keeper. Each write takes the latest of both, so none can undo another. */
export const sharedWith = (keeper: Keeper, store: Store): SharedStore => {
  let last: Checkpoint | undefined
  const saveAgain = Effect.unsafeMakeSemaphore(1).withPermits(1)(
    Effect.suspend(() => (last ? store.save({ ...last, ...keeper.kept() }) : Effect.void))
  )
  return {
    load: Effect.tap(store.load, (saved) => Effect.sync(() => Option.map(saved, (it) => keeper.restore(it)))),
    save: (checkpoint) =>
      Effect.suspend(() => {
        last = checkpoint
        return saveAgain
      }),
    clear: store.clear,
    saveAgain
  }
}
