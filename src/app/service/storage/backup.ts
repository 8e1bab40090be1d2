/** `--backup`: a whole copy of the SQLite file, made while the polls go on. */
import { type FileHandle, rename, rm, stat } from "node:fs/promises"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import { printable } from "../../../internal/text.js"
import { attempt, cannot, draft, ignore, sweep } from "../../../node/files.js"
import type { Fatal } from "../../../PollError.js"
import { type Invalid, invalid } from "../../config/option.js"
import { reasonOf } from "./Database.js"

export interface Original {
  readonly path: string
  readonly file: FileHandle
  readonly exec: (statements: string) => Effect.Effect<unknown, SqlError>
  /** The file was empty or absent when this process opened it. */
  readonly isNew: boolean
}

const copyBytes = async (from: FileHandle, to: FileHandle, signal: AbortSignal): Promise<void> => {
  const buffer = Buffer.allocUnsafe(4_000_000)
  for (let position = 0; !signal.aborted; ) {
    const { bytesRead } = await from.read({ buffer, position })
    if (bytesRead === 0) return
    await to.writeFile(buffer.subarray(0, bytesRead))
    position += bytesRead
  }
}

/** Once its log has been moved into it, the file is the whole database, and stands still while checkpoints are off. */
const copy = ({ file, exec }: Original, path: string): Effect.Effect<void, Fatal> =>
  Effect.gen(function* () {
    const backup = yield* draft(path, 0o600)
    yield* Effect.acquireRelease(exec("PRAGMA wal_checkpoint(TRUNCATE); PRAGMA wal_autocheckpoint = 0"), () =>
      Effect.ignore(exec("PRAGMA wal_autocheckpoint = 1000"))
    )
    yield* attempt("write", path, (signal) => copyBytes(file, backup.file, signal))
    // SQLite would apply a log that a reader of the last backup has left to this one.
    yield* attempt("write", path, () => rm(`${path}-wal`, { force: true }))
    yield* backup.commit
  }).pipe(
    Effect.scoped,
    Effect.catchTag("SqlError", (error) => cannot("write", path, reasonOf(error)))
  )

/** A database that has been lost must not take its backup with it. */
const protect = (original: Original, path: string): Effect.Effect<void, Fatal> =>
  Effect.gen(function* () {
    const [old, ...own] = yield* Effect.promise(() =>
      Promise.all([path, original.path, `${original.path}-wal`].map((name) => stat(name).catch(ignore)))
    )
    if (old && own.some((file) => file?.dev === old.dev && file.ino === old.ino)) {
      return yield* cannot("write", path, "it is the database itself")
    }
    if (!(original.isNew && old?.isFile() && old.size > 0)) return
    yield* attempt("keep", path, () => rename(path, `${path}.old`))
    yield* Effect.logWarning(`The database is new, so the backup that was there is kept as ${printable(path)}.old`)
  })

/** Makes a backup now, and each hour until the scope closes. The result makes one more. */
export const keepBackup = (original: Original, path: string): Effect.Effect<Effect.Effect<void>, Invalid, Scope> =>
  Effect.gen(function* () {
    yield* Effect.mapError(Effect.all([protect(original, path), sweep(path), copy(original, path)]), ({ message }) =>
      invalid("--backup", message)
    )
    const oneAtATime = (yield* Effect.makeSemaphore(1)).withPermits(1)
    const backUp = Effect.matchEffect(oneAtATime(copy(original, path)), {
      onSuccess: () => Effect.logInfo(`Backed up to ${printable(path)}`),
      onFailure: ({ message }) => Effect.logError(`The last backup stays as it was. ${message}`)
    })
    yield* backUp.pipe(Effect.delay("1 hour"), Effect.forever, Effect.interruptible, Effect.forkScoped)
    return backUp
  })
