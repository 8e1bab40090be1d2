import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import { snippet } from "../text.js"
import { formEncoded } from "./client/requestParts.js"

/** Shorter values would match ordinary text. */
const shortest = 4

/** Refreshed tokens are added for as long as a poll runs, so only this many are kept. */
const tokensKept = 8

const secretName = /auth|token|key|secret|sig|pass|pwd|cred|cookie|session|jwt|^code$/i
const plainHeader = /^(accept.*|content-.*|user-agent|host|prefer|cache-control|range|.*version)$/i

/** Every way in which a server is likely to echo a value. */
const spellings = (value: string): ReadonlyArray<string> => {
  const inForm = formEncoded(value)
  const inJson = JSON.stringify(value).slice(1, -1)
  return [...new Set([value, inForm, inForm.replaceAll("+", "%20"), inJson, inJson.replaceAll("/", "\\/")])]
}

const masked = (text: string, values: ReadonlyArray<string>): string =>
  values
    .filter((value) => value.length >= shortest)
    .flatMap(spellings)
    .sort((a, b) => b.length - a.length)
    .reduce((result, value) => result.replaceAll(value, "***"), text)

/** What the user sent, so that it can be masked when a server echoes it. */
export class Secrets {
  readonly #credentials: Array<string> = []
  readonly #others: Array<string> = []
  #tokens: ReadonlyArray<string> = []

  /** A value that only might be secret, such as `?page=last`, is masked in messages but left in data. */
  add(name: string, value: string): void {
    ;(secretName.test(name) ? this.#credentials : this.#others).push(value)
  }

  addHeader(name: string, value: string): void {
    if (plainHeader.test(name)) return
    // Any header may be a key, but `X-Debug: true` must not blank out every `true` in a body.
    const list = secretName.test(name) || value.length > 5 ? this.#credentials : this.#others
    list.push(value, ...partsOf(name, value))
  }

  addToken(header: string): void {
    if (this.#tokens[0] === header) return
    this.#tokens = [header, ...this.#tokens.filter((token) => token !== header)].slice(0, tokensKept)
  }

  /** A short printable line with every known secret masked. */
  line(text: string): string {
    return snippet(this.all(text.slice(0, 20_000)))
  }

  /** The whole text, with every known secret masked. */
  all(text: string): string {
    return masked(text, [...this.#strong(), ...this.#others])
  }

  /** The whole text, with only credentials masked. */
  data(text: string): string {
    return masked(text, this.#strong())
  }

  #strong(): ReadonlyArray<string> {
    return [...this.#credentials, ...this.#tokens.flatMap((token) => partsOf("authorization", token))]
  }
}

/** The token after a scheme, the password inside Basic credentials, and each cookie's value. */
const partsOf = (name: string, value: string): ReadonlyArray<string> => {
  if (name.toLowerCase() === "cookie") return value.split(";").map((pair) => pair.slice(pair.indexOf("=") + 1).trim())
  const [, scheme, token] = /^(\w+) +(\S+)$/.exec(value) ?? []
  if (token === undefined) return [value]
  const pair = scheme?.toLowerCase() === "basic" ? Either.getOrUndefined(Encoding.decodeBase64String(token)) : undefined
  if (pair === undefined) return [token]
  // An API key is often sent as the user name, with no password.
  return [token, pair.slice(pair.indexOf(":") + 1) || pair.slice(0, -1)]
}
