/** A store of plain functions. It reads a checkpoint without `effect/Schema`, which would double the size of a bundle. */
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import * as Predicate from "#effect/Predicate"
import type * as Saving from "../checkpointing.js"
import { Fatal } from "../errors.js"
import { describe } from "../text.js"
import { call } from "./crossings.js"

/** Keeps one poll's checkpoint, which is a short text. Each function may be async, and what it throws is `Fatal`. */
export interface Store {
  /** Gives the text that was saved last, or nothing. */
  readonly load: () => string | null | undefined | PromiseLike<string | null | undefined>
  readonly save: (text: string) => unknown
  /** Called when the poll is done or rejected. */
  readonly clear: () => unknown
}

const isString = (value: unknown): boolean => typeof value === "string"
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && Number(value) >= 0

/** What a poll or a job reads of a checkpoint. The other fields belong to feeds and monitors. */
const fields: { readonly [Name in keyof Saving.Checkpoint]: (value: unknown) => boolean } = {
  version: (value) => value === 1,
  id: isString,
  startedAt: Number.isFinite,
  savedAt: Number.isFinite,
  deadlineAt: (value) => value === null || Number.isFinite(value),
  dueAt: Number.isFinite,
  floorAt: Number.isFinite,
  attempts: isCount,
  retries: isCount,
  failures: isCount,
  ended: (value) => typeof value === "boolean",
  cursor: (value) => value === undefined || isString(value),
  operation: (value) =>
    value === undefined ||
    (Predicate.isRecord(value) &&
      isString(value.key) &&
      ["unsent", "sent", "accepted"].some((stage) => stage === value.stage))
}

const isCheckpoint = (json: unknown): json is Saving.Checkpoint =>
  Predicate.isRecord(json) && Object.entries(fields).every(([name, fits]) => fits(json[name]))

const parse = (text: string): Effect.Effect<Saving.Checkpoint, Fatal> => {
  const json: unknown = Option.getOrNull(Option.liftThrowable(JSON.parse)(text))
  if (isCheckpoint(json)) return Effect.succeed(json)
  const version = Predicate.isRecord(json) ? json.version : undefined
  const isNewer = typeof version === "number" && version > 1
  const why = isNewer ? `has format version ${version}, newer than this release reads` : "is damaged"
  return Effect.fail(new Fatal({ message: `the checkpoint ${why}` }))
}

const attempt = <A>(verb: string, f: () => A | PromiseLike<A>): Effect.Effect<A, Fatal> =>
  Effect.mapError(call(f), (error) => new Fatal({ message: `the checkpoint could not be ${verb}: ${describe(error)}` }))

/** @internal A Promise cannot be interrupted, so neither can a write: the next one waits for it, and lands last. */
export const toStore = (store: Store): Saving.Store => {
  if (![store.load, store.save, store.clear].every(Predicate.isFunction)) {
    throw new TypeError("a store needs the functions load, save and clear")
  }
  const write = (verb: string, f: () => unknown): Effect.Effect<void, Fatal> =>
    Effect.uninterruptible(Effect.asVoid(attempt(verb, f)))
  return {
    load: Effect.flatMap(
      attempt("read", () => store.load()),
      (text) => (text === null || text === undefined ? Effect.succeedNone : Effect.asSome(parse(text)))
    ),
    save: (checkpoint) => write("saved", () => store.save(JSON.stringify(checkpoint))),
    clear: write("removed", () => store.clear())
  }
}
