/** How the polls of one kind are written, where that differs from the rest. */
import type * as Schema from "effect/Schema"

/** An option's key, or the kind for its targets, and what is wrong with it. */
export type Conflict<Key> = readonly [key: Key, problem: string]

/** The decoded values of a table's options. */
export type Values<Fields extends Schema.Struct.Fields> = Schema.Struct.Type<Fields>

/** `Options` are those of a poll that the rules read. */
export interface Notation<Options, Key = keyof Options> {
  /** What the kind's key means in a file. */
  readonly description: string
  /** Options that the environment and a file's defaults do not give to this kind. */
  readonly notInherited?: ReadonlyArray<string>
  /** Options that a poll with these has no use for. They are dropped, unless the poll itself gives them. */
  readonly unused?: (options: Options) => ReadonlyArray<keyof Options>
  /** A duration with no unit is milliseconds, and not a mistake. */
  readonly bareMillis?: boolean
  /** Options that are each valid, but do not go together. */
  readonly conflict?: (options: Options, targets: ReadonlyArray<string>) => Conflict<Key> | undefined
}
