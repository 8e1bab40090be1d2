/** A poll's checkpoint in a file, so that it outlives its process. */
import { stat } from "node:fs/promises"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import * as Checkpoint from "../Checkpoint.js"
import type { Fatal } from "../PollError.js"
import { lock } from "./fileLock.js"
import { cannot, ignore, readText, remove, writeAtomically } from "./files.js"

const maxBytes = 64_000_000

/**
 * A store that holds the file's lock until the scope closes. The file is private to its owner, and is replaced
 * atomically. One that is in use, damaged, of a newer format or saved under another `identity` is fatal at once, and
 * is left untouched. `identity` is stored as it is, so give a hash of anything secret.
 *
 * @example
 * const resumable = Effect.gen(function* () {
 *   const store = yield* NodeCheckpoint.file("export.state")
 *   return yield* Poller.until(NodeProbe.exists("export.csv"), (exists) => exists, { store, timeout: "10 hours" })
 * }).pipe(Effect.scoped)
 */
export const file = (
  path: string,
  options: { readonly identity?: string | undefined } = {}
): Effect.Effect<Checkpoint.Store, Fatal, Scope.Scope> => {
  const { identity } = options
  const refuse = (reason: string): Fatal => cannot("use the state file", path, reason)

  const parse = (text: string): Either.Either<Checkpoint.Checkpoint, Fatal> => {
    const json: unknown = Option.getOrNull(Option.liftThrowable(JSON.parse)(text))
    const savedUnder = Predicate.hasProperty(json, "identity") ? json.identity : undefined
    return Checkpoint.decode(json).pipe(
      Either.mapLeft(({ message }) => refuse(message)),
      Either.filterOrLeft(
        () => savedUnder === identity,
        () => refuse("it was saved by a different poll; remove it, or choose another file")
      )
    )
  }
  // An empty file is what `mktemp` and `touch` leave, and never what a save does.
  const load = Effect.flatMap(readText(path, maxBytes), (text) =>
    text ? Effect.asSome(parse(text)) : Effect.succeedNone
  )

  const save = (checkpoint: Checkpoint.Checkpoint): Effect.Effect<void, Fatal> => {
    const text = `${JSON.stringify({ ...checkpoint, identity })}\n`
    return Buffer.byteLength(text) > maxBytes
      ? cannot("write", path, `the checkpoint is larger than the limit of ${maxBytes} bytes`)
      : writeAtomically(path, text, 0o600)
  }

  return Effect.gen(function* () {
    const stats = yield* Effect.promise(() => stat(path).catch(ignore))
    if (stats !== undefined && !stats.isFile()) return yield* refuse("it is not a regular file")
    yield* lock(path)
    yield* load
    return { load, save, clear: remove(path) }
  })
}
