/** Small files that people edit and processes share: read within a limit, replaced whole, and locked. */
import { createHash, randomBytes } from "node:crypto"
import { createReadStream } from "node:fs"
import * as fs from "node:fs/promises"
import { hostname, uptime } from "node:os"
import { dirname, join, resolve } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import { describe, printable } from "../internal/text.js"
import { toMillis } from "../internal/time.js"
import { Fatal } from "../PollError.js"
import { readUpTo } from "./readUpTo.js"

const reasons: Record<string, string> = {
  EACCES: "permission is denied",
  EDQUOT: "the disk quota is used up",
  EISDIR: "it is a folder",
  ELOOP: "its symbolic links form a loop",
  ENOENT: "its folder does not exist",
  ENOSPC: "the disk is full",
  ENOTDIR: "a part of its path is not a folder",
  EROFS: "the file system is read-only",
  ERR_ENCODING_INVALID_ENCODED_DATA: "it is not UTF-8 or UTF-16 text; save it as UTF-8"
}

export const codeOf = (error: unknown): string => (Predicate.hasProperty(error, "code") ? String(error.code) : "")

export const cannot = (verb: string, path: string, reason: string): Fatal =>
  new Fatal({ message: `Cannot ${verb} ${printable(path)}: ${reason}` })

/** Runs a file operation, and says in plain words why it failed. */
export const attempt = <A>(
  verb: string,
  path: string,
  run: (signal: AbortSignal) => Promise<A>
): Effect.Effect<A, Fatal> =>
  Effect.tryPromise({ try: run, catch: (error) => cannot(verb, path, reasons[codeOf(error)] ?? describe(error)) })

export const ignore = (): undefined => undefined

const ifAbsent = (error: unknown): undefined => {
  if (codeOf(error) !== "ENOENT") throw error
}

const unique = (): string => randomBytes(6).toString("hex")

/** Where `path` leads, even if nothing is there yet. Fails if the folder is missing. */
const targetOf = async (path: string): Promise<string> => {
  const real = await fs.realpath(path).catch(ifAbsent)
  if (real !== undefined) return real
  const folder = await fs.realpath(dirname(path))
  const link = await fs.readlink(path).catch(ignore)
  return link === undefined ? resolve(path) : targetOf(resolve(folder, link))
}

/** Without a byte order mark, UTF-16 shows by the zero half of its first character. */
const encodingOf = ([first, second]: Uint8Array): string => {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le"
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8"
}

/** The bytes of a file or pipe, or undefined if they are more than `limit`. */
export const readBytes = (path: string, limit: number, signal: AbortSignal): Promise<Buffer | undefined> => {
  const stream = createReadStream(path, { signal })
  return readUpTo(stream, limit).finally(() => stream.destroy())
}

/** Refuses what a bounded read has found too large. */
export const within =
  (limit: number) =>
  (bytes: Buffer | undefined): Buffer => {
    if (bytes === undefined) throw new Error(`it is larger than the limit of ${limit} bytes`)
    return bytes
  }

/** The text of a file or pipe in UTF-8 or UTF-16, or undefined if it is absent. A missing folder is an error. */
export const readText = (path: string, maxBytes: number): Effect.Effect<string | undefined, Fatal> =>
  attempt("read", path, async (signal) => {
    const bytes = await readBytes(path, maxBytes, signal).then(within(maxBytes), ifAbsent)
    if (bytes === undefined) return targetOf(path).then(ignore)
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes)
  })

/** A new file, open for reading and writing. Closing the scope removes it, unless it has been renamed. */
export const temporaryIn = (
  folder: string,
  path: string,
  mode?: number
): Effect.Effect<{ readonly file: fs.FileHandle; readonly name: string }, Fatal, Scope.Scope> =>
  Effect.acquireRelease(
    attempt("write", path, async () => {
      const name = join(folder, `.poller-${await placeOf()}-${process.pid}-${unique()}.tmp`)
      return { file: await fs.open(name, "wx+", mode), name }
    }),
    ({ file, name }) =>
      Effect.promise(async () => {
        await file.close().catch(ignore)
        await fs.unlink(name).catch(ignore)
      })
  )

/** What is written to `file` takes effect on `commit`, or not at all. */
export interface Draft {
  readonly file: fs.FileHandle
  readonly commit: Effect.Effect<void, Fatal>
}

/** A reader, or a crash, finds the old content or the new. Follows links, and keeps the mode unless one is given. */
export const draft = (path: string, mode?: number): Effect.Effect<Draft, Fatal, Scope.Scope> =>
  Effect.gen(function* () {
    const { target, old } = yield* attempt("write", path, async () => {
      const target = await targetOf(path)
      const old = await fs.stat(target).catch(ifAbsent)
      if (old !== undefined && !old.isFile()) throw new Error("it is not a regular file")
      return { target, old }
    })
    const newMode = mode ?? old?.mode
    const { file, name } = yield* temporaryIn(dirname(target), path, newMode)
    const commit = attempt("write", path, async () => {
      // Some file systems have no owners or modes, and only root may give a file away.
      if (old !== undefined) await file.chown(old.uid, old.gid).catch(ignore)
      if (newMode !== undefined) await file.chmod(newMode).catch(ignore)
      await file.sync()
      await file.close()
      await fs.rename(name, target)
    })
    return { file, commit: Effect.uninterruptible(commit) }
  })

/** Replaces the file's text, through a `draft`. */
export const writeAtomically = (path: string, text: string, mode?: number): Effect.Effect<void, Fatal> =>
  Effect.flatMap(draft(path, mode), ({ file, commit }) =>
    Effect.zipRight(
      attempt("write", path, () => file.writeFile(text)),
      commit
    )
  ).pipe(Effect.scoped, Effect.uninterruptible)

/** Removes the file that `path` leads to, if there is one. A link to it stays, for the next write. */
export const remove = (path: string): Effect.Effect<void, Fatal> =>
  attempt("remove", path, () => targetOf(path).then(fs.unlink).catch(ifAbsent))

/** A holder touches its claim this often, for those who cannot see its process, and they trust it for ten beats. */
const heartbeat = 1000

/** When a process started, which tells it from a later one with its id. Only Linux says. */
const birthOf = async (pid: number): Promise<string | undefined> => {
  const stat = await fs.readFile(`/proc/${pid}/stat`, "utf8").catch(ignore)
  const fields = stat?.slice(stat.lastIndexOf(")") + 2).split(" ")
  return fields?.[0] === "Z" ? "dead" : fields?.[19]
}

/** Names the machine or container within which our process id means something. */
const placeOf = async (): Promise<string> => {
  const namespace = await fs.readlink("/proc/self/ns/pid").catch(ignore)
  return createHash("sha256").update(`${hostname()} ${namespace}`).digest("hex").slice(0, 12)
}

const isRunning = (pid: number): boolean => {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return codeOf(error) === "EPERM"
  }
}

/** Removes the temporary files that killed processes left beside `path`. Another machine's must be a day old. */
export const sweep = (path: string): Effect.Effect<void> =>
  Effect.ignore(
    Effect.tryPromise(async () => {
      const [folder, here] = [dirname(await targetOf(path)), await placeOf()]
      for (const name of await fs.readdir(folder)) {
        const [, place, pid] = /^\.poller-(\w+)-(\d+)-\w+\.tmp$/.exec(name) ?? []
        const isOld = async (): Promise<boolean> =>
          Date.now() - (await fs.stat(join(folder, name))).mtimeMs > 86_400_000
        if (pid && (place === here ? !isRunning(Number(pid)) : await isOld())) await fs.unlink(join(folder, name))
      }
    })
  )

/** Who else claims the lock, if anyone. Removes dead claims, which is safe because a name has one owner for ever. */
const rivalIn = async (folder: string, ours: string, here: string): Promise<string | undefined> => {
  for (const name of (await fs.readdir(folder).catch(ifAbsent)) ?? []) {
    const [, place, pid, birth] = /^(\w+)-(\d+)-(\d*)-\w+$/.exec(name) ?? []
    const claim = join(folder, name)
    if (claim === ours || pid === undefined) continue
    const touched = await fs.stat(claim).catch(ifAbsent)
    if (touched === undefined) continue
    const age = Date.now() - touched.mtimeMs
    if (place !== here && age < 10 * heartbeat) return `process ${pid} of another machine or container`
    if (place === here && isRunning(Number(pid))) {
      const born = await birthOf(Number(pid))
      if (born === undefined ? age < 1000 * uptime() : born === birth) return `process ${pid}`
    }
    await fs.unlink(claim).catch(ifAbsent)
  }
  return undefined
}

/** Takes the lock, or names who has it. Each contender claims before it looks, so of two, one at least sees the other. */
const contend = async (folder: string, claim: string, here: string): Promise<string | undefined> => {
  for (;;) {
    const holder = await rivalIn(folder, claim, here)
    if (holder !== undefined) return holder
    await fs.mkdir(folder).catch((error) => (codeOf(error) === "EEXIST" ? undefined : Promise.reject(error)))
    // A holder that is leaving may remove the folder at any moment.
    const claimed = await fs.writeFile(claim, "").then(() => true, ifAbsent)
    if (claimed && (await rivalIn(folder, claim, here)) === undefined) return undefined
    await fs.unlink(claim).catch(ifAbsent)
    await sleep(20 * Math.random())
  }
}

/**
 * Keeps every other holder away from `path` until the scope closes, by a claim in the folder `path.lock`. Waits up to
 * `wait` (by default not at all) in real time, then fails with "in use". A dead process's claim is void at once, or
 * after 10 seconds if it ran on another machine or in another container.
 */
export const lock = (
  path: string,
  options: { readonly wait?: Duration.DurationInput | undefined } = {}
): Effect.Effect<void, Fatal, Scope.Scope> =>
  Effect.gen(function* () {
    const deadline = performance.now() + toMillis("wait", options.wait ?? 0)
    const [folder, here, birth] = yield* attempt("lock", path, () =>
      Promise.all([targetOf(path).then((target) => `${target}.lock`), placeOf(), birthOf(process.pid)])
    )
    const claim = join(folder, `${here}-${process.pid}-${birth ?? ""}-${unique()}`)
    yield* Effect.acquireRelease(
      Effect.sync(() => setInterval(() => fs.utimes(claim, new Date(), new Date()).catch(ignore), heartbeat).unref()),
      (timer) =>
        Effect.promise(async () => {
          clearInterval(timer)
          await fs.unlink(claim).catch(ignore)
          await fs.rmdir(folder).catch(ignore)
        })
    )
    for (;;) {
      const holder = yield* Effect.uninterruptible(attempt("lock", path, () => contend(folder, claim, here)))
      if (holder === undefined) return yield* sweep(path)
      if (performance.now() >= deadline) return yield* cannot("lock", path, `it is in use by ${holder}`)
      yield* Effect.promise(() => sleep(10 + 40 * Math.random()))
    }
  })
