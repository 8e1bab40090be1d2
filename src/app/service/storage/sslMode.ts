/** Gives `sslmode` in a PostgreSQL URL the meaning that it has to libpq, and so to `psql`. The driver's differs. */
import { existsSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import type { ConnectionOptions } from "node:tls"
import type * as Array from "effect/Array"
import * as Effect from "effect/Effect"
import { printable, snippet } from "../../../internal/text.js"
import { readText } from "../../../node/files.js"
import { type Invalid, invalid } from "../../config/option.js"
import type { Env } from "../../config/variables.js"

/** False is a connection without TLS. */
export type Ssl = false | ConnectionOptions

export interface Ways {
  /** The URL without the parameters that are read here, as the driver would prefer them. */
  readonly url: string
  /** To be tried in order. */
  readonly ways: Array.NonEmptyReadonlyArray<Ssl>
  /** For `require`: the way that checks the certificate in full, whose failure deserves a warning. */
  readonly strict?: ConnectionOptions | undefined
}

const modes = "disable, allow, prefer, require, verify-ca, verify-full or no-verify"

/** The driver's own `ssl` parameter keeps its meaning. */
const modeOfSsl = (ssl: string | null): string | undefined => {
  if (ssl === null || ssl === "no-verify") return ssl ?? undefined
  return ssl === "0" || ssl === "false" ? "disable" : "verify-full"
}

/** A file that is not there is no error. */
const readPem = (path: string): Effect.Effect<string | undefined, Invalid> =>
  existsSync(path)
    ? Effect.mapError(readText(path, 4_000_000), ({ message }) => invalid("--db", message))
    : Effect.succeed(undefined)

export const waysOf = (given: string, env: Env): Effect.Effect<Ways, Invalid> =>
  Effect.gen(function* () {
    const [base = "", ...rest] = given.split("?")
    const query = new URLSearchParams(rest.join("?"))
    const others = [...query].filter(([name]) => !/^(ssl(mode|rootcert|cert|key)?|uselibpqcompat)$/.test(name))
    const url = others.length > 0 ? `${base}?${new URLSearchParams(others)}` : base
    const setting = (name: string): string | undefined => query.get(name) || env[`PG${name.toUpperCase()}`] || undefined
    const usualFile = (name: string): string => join(env.HOME ?? homedir(), ".postgresql", name)

    const root = setting("sslrootcert")
    const isSystem = root === "system"
    const mode =
      modeOfSsl(query.has("sslmode") ? null : query.get("ssl")) ??
      setting("sslmode") ??
      (isSystem ? "verify-full" : "prefer")
    // A socket in the file system never has TLS.
    const isSocket = /^[^/]*\/\/([^/]*@)?%2f/i.test(base) || query.get("host")?.startsWith("/")
    if (mode === "disable" || isSocket) return { url, ways: [false] }

    const ca = isSystem ? undefined : yield* readPem(root ?? usualFile("root.crt"))
    const cert = yield* readPem(setting("sslcert") ?? usualFile("postgresql.crt"))
    const key = cert && (yield* readPem(setting("sslkey") ?? usualFile("postgresql.key")))
    if (mode.startsWith("verify-") && root !== undefined && !isSystem && ca === undefined) {
      return yield* invalid("--db", `the sslrootcert ${printable(root)} does not exist`)
    }

    const full: ConnectionOptions = { ca, cert, key }
    const unchecked = { cert, key, rejectUnauthorized: false }
    // Anyone can get a certificate from one of the system's authorities, so with those the name counts too.
    const byAuthority = ca === undefined ? full : { ...full, checkServerIdentity: () => undefined }
    const usual = ca === undefined && !isSystem ? unchecked : byAuthority
    switch (mode) {
      case "allow":
        return { url, ways: [false, usual] }
      case "prefer":
        return { url, ways: [usual, false] }
      case "require":
        return { url, ways: [usual], strict: full }
      case "verify-ca":
        return { url, ways: [byAuthority] }
      case "verify-full":
        return { url, ways: [full] }
      case "no-verify":
        return { url, ways: [unchecked] }
      default:
        return yield* invalid("--db", `sslmode must be ${modes}, but is "${snippet(mode, 20)}"`)
    }
  })
