/** What a poll saves so that another process can carry on with it. */
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import * as Either from "#effect/Either"
import * as KeyValueStore from "#effect/KeyValueStore"
import * as Schema from "#effect/Schema"
import type * as Saved from "./internal/checkpointing.js"
import type { Store } from "./internal/checkpointing.js"
import { Fatal } from "./internal/errors.js"
import { describe } from "./internal/text.js"

export type { Store }

const version = 1

/** The schema of a checkpoint, for a store of your own. */
export const Checkpoint = Schema.Struct({
  version: Schema.Literal(version),
  id: Schema.String,
  startedAt: Schema.Finite,
  savedAt: Schema.Finite,
  deadlineAt: Schema.NullOr(Schema.Finite),
  dueAt: Schema.Finite,
  floorAt: Schema.Finite,
  attempts: Schema.NonNegativeInt,
  retries: Schema.NonNegativeInt,
  failures: Schema.NonNegativeInt,
  ended: Schema.Boolean,
  cursor: Schema.optional(Schema.String),
  seen: Schema.optional(Schema.Array(Schema.String)),
  walk: Schema.optional(Schema.Struct({ next: Schema.optional(Schema.String), ids: Schema.Array(Schema.String) })),
  monitor: Schema.optional(
    Schema.Struct({
      state: Schema.Literals(["unknown", "up", "down"]),
      good: Schema.Boolean,
      streak: Schema.NonNegativeInt,
      unsent: Schema.Array(
        Schema.Struct({
          state: Schema.Literals(["up", "down"]),
          at: Schema.Finite,
          error: Schema.optional(Schema.String)
        })
      )
    })
  ),
  operation: Schema.optional(
    Schema.Struct({
      key: Schema.String,
      stage: Schema.Literals(["unsent", "sent", "accepted"]),
      handle: Schema.optional(Schema.Unknown)
    })
  )
})

/** Counters, times in epoch milliseconds, and the place that the poll has reached. It holds no reading. */
export type Checkpoint = Saved.Checkpoint

const Versioned = Schema.Struct({ version: Schema.Number })

/** Reads a checkpoint from parsed JSON, for a store of your own. A newer format is told apart from damage. */
export const decode = (json: unknown): Either.Either<Checkpoint, Fatal> =>
  Either.mapLeft(Schema.decodeUnknownEither(Checkpoint)(json), () => {
    const newer = Schema.is(Versioned)(json) && json.version > version
    const why = newer ? `has format version ${json.version}, newer than this release reads` : "is damaged"
    return new Fatal({ message: `the checkpoint ${why}` })
  })

/** A store that lasts as long as the process. */
export const memory: Effect.Effect<Store> = Effect.sync(() => {
  let saved = Option.none<Checkpoint>()
  const set = (checkpoint: Option.Option<Checkpoint>): Effect.Effect<void> =>
    Effect.sync(() => {
      saved = checkpoint
    })
  return { load: Effect.sync(() => saved), save: (next) => set(Option.some(next)), clear: set(Option.none()) }
})

/** A store under one key of any `KeyValueStore`. */
export const keyValue = (store: KeyValueStore.KeyValueStore, key: string): Store => {
  const failed = (verb: string): (<A, E>(self: Effect.Effect<A, E>) => Effect.Effect<A, Fatal>) =>
    Effect.mapError((error) => new Fatal({ message: `the checkpoint could not be ${verb}: ${describe(error)}` }))
  const parse = (text: string): Effect.Effect<Option.Option<Checkpoint>, Fatal> =>
    Effect.asSome(Effect.fromEither(decode(Option.getOrNull(Option.liftThrowable(JSON.parse)(text)))))
  return {
    load: Effect.flatMap(
      failed("read")(KeyValueStore.get(store, key)),
      Option.match({ onNone: () => Effect.succeedNone, onSome: parse })
    ),
    save: (checkpoint) => failed("saved")(store.set(key, JSON.stringify(checkpoint))),
    clear: failed("removed")(store.remove(key))
  }
}
