/** `${NAME}` keeps a secret out of `ps`, logs and state files: it is filled from the environment, and shown unfilled. */
import * as Either from "effect/Either"
import { printable } from "../../internal/text.js"

export type Env = Readonly<Record<string, string | undefined>>

const variable = /\$\{([A-Za-z_]\w*)\}/g

export const hasVariable = (text: string): boolean => text.search(variable) >= 0

/** A value stays in its place: it cannot end a query parameter, a password or a path. A base URL goes in as it is. */
const escapeInUrl = (value: string, before: string, after: string): string => {
  const isLogin = /\/\/[^/?]*$/.test(before) && /^[^/?]*@/.test(after)
  if (isLogin || /\?.*=[^&]*$/.test(before)) return encodeURIComponent(value)
  return /\/\/[^?]*\/[^?]*$/.test(before) ? value.replace(/[?#]/g, encodeURIComponent) : value
}

export class Variables {
  /** What has been filled in so far, by name. */
  readonly used = new Map<string, string>()

  constructor(private readonly env: Env) {}

  /** The text with its variables filled in, or the name of one that is not set. */
  fill(text: string, as: "text" | "url"): Either.Either<string, string> {
    // Every other part is a name.
    const parts = text.split(variable)
    let filled = ""
    for (const [at, part] of parts.entries()) {
      const value: unknown = at % 2 === 0 ? part : this.env[part]
      if (typeof value !== "string") return Either.left(part)
      if (at % 2 === 1) this.used.set(part, value)
      filled += at % 2 === 1 && as === "url" ? escapeInUrl(value, filled, parts.slice(at + 1).join("")) : value
    }
    return Either.right(filled)
  }
}

const hidden = (value: string): string => (/^(\$\{\w+\}|\{\+?cursor\}|)$/.test(value) ? value : "***")

const isRecordType = /^dns:[^?]*\?type=\w+$/i

const maskUrl = (url: string): string =>
  url
    // A database's password is often pasted with a bare / ? or # in it, and then nobody can say where it ends.
    .replace(/^(?!https?(?:-get)?:|file:)([a-z][\w+.-]*:\/\/).*[/?#].*@.*/is, "$1***")
    .replace(/^([^/]*\/\/)?([^/?#]*)@/, (_, scheme = "", login: string) => {
      const colon = login.indexOf(":")
      // With no password, the name is the secret.
      const kept = colon < login.length - 1 ? colon + 1 : 0
      return `${scheme}${login.slice(0, kept)}${hidden(login.slice(kept))}@`
    })
    .replace(/[?#].*/s, (query) =>
      query.replace(/([?&#](?:[^&=#]*=)?)([^&#]*)/g, (whole, name, value) =>
        isRecordType.test(url) ? whole : name + hidden(value)
      )
    )

/** A target as it may be shown: unfilled, and without its password and query values. */
export const labelOf = (target: string): string =>
  printable(/^(command|file):/.test(target) ? target.replace(/\w+:\/\/[^\s'"]+/g, maskUrl) : maskUrl(target))
