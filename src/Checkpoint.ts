/** What a poll saves so that another process can carry on with it. */
import type * as KeyValueStore from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { describe } from "./internal/text.js"
import { Fatal } from "./PollError.js"

const version = 1

/** Counters, times in epoch milliseconds, and the place that the poll has reached. It holds no reading. */
export const Checkpoint = Schema.Struct({
  version: Schema.Literal(version),
  id: Schema.String,
  startedAt: Schema.Finite,
  savedAt: Schema.Finite,
  deadlineAt: Schema.NullOr(Schema.Finite),
  /** When the next attempt is planned, and how soon the server allows it. */
  dueAt: Schema.Finite,
  floorAt: Schema.Finite,
  attempts: Schema.NonNegativeInt,
  retries: Schema.NonNegativeInt,
  /** Failures in a row, from which the backoff is rebuilt. */
  failures: Schema.NonNegativeInt,
  /** The outcome was reported, so the next run starts a new window from the same place. */
  ended: Schema.Boolean,
  cursor: Schema.optional(Schema.String),
  /** A feed's ids, oldest first. */
  seen: Schema.optional(Schema.Array(Schema.String)),
  operation: Schema.optional(
    Schema.Struct({
      key: Schema.String,
      stage: Schema.Literal("unsent", "sent", "accepted"),
      handle: Schema.optional(Schema.Unknown)
    })
  )
})

/** The type that the `Checkpoint` schema decodes. */
export type Checkpoint = typeof Checkpoint.Type

/** Keeps one poll's checkpoint. A failure here ends the poll. */
export interface Store {
  readonly load: Effect.Effect<Option.Option<Checkpoint>, Fatal>
  readonly save: (checkpoint: Checkpoint) => Effect.Effect<void, Fatal>
  /** Called when the poll is done or rejected. */
  readonly clear: Effect.Effect<void, Fatal>
}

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
  const parse = (text: string): Either.Either<Checkpoint, Fatal> =>
    decode(Option.getOrNull(Option.liftThrowable(JSON.parse)(text)))
  return {
    load: Effect.flatMap(failed("read")(store.get(key)), Effect.transposeMapOption(parse)),
    save: (checkpoint) => failed("saved")(store.set(key, JSON.stringify(checkpoint))),
    clear: failed("removed")(store.remove(key))
  }
}
