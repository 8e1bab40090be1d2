import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { KeyValueStore } from "effect/persistence/KeyValueStore"

export type { KeyValueStore }

export const get = (store: KeyValueStore, key: string): Effect.Effect<Option.Option<string>, unknown> =>
  Effect.map(store.get(key), Option.fromUndefinedOr)
