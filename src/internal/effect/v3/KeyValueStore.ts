import type { KeyValueStore } from "@effect/platform/KeyValueStore"
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"

export type { KeyValueStore }

export const get = (store: KeyValueStore, key: string): Effect.Effect<Option.Option<string>, unknown> => store.get(key)
