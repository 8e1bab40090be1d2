/** Keeps what the user sent out of messages, and credentials out of data, when a server echoes them. */
import * as Either from "#effect/Either"
import { snippet } from "../text.js"
import { anySpelling } from "./spellings.js"
import { wordsOf } from "./words.js"

/** Shorter values would match ordinary text. */
const shortest = 4

/** Refreshed tokens are added for as long as a poll runs, so only this many are kept. */
const tokensKept = 8

const credentialWord = /^(auth([nz]|ori[sz]ation|entication|code)|sig|pass(code|phrase)|creds?|pat|bearer)$/
/** These also end names that are written as one word, such as `apikey`, `DBPASS` and `JSESSIONID`. */
const credentialEnding =
  /(auth|token|key|secret|pass|passw(or)?d|pwd|signature|credential|cookie|session|sess(ion)?id|jwt)s?$/
const plainEnglish = /^((mon|don|tur|[hj]oc|whis|hot)keys?|(by|com|over|under|sur|tres)pass)$/

const isCredential = (word: string): boolean =>
  credentialWord.test(word) || (credentialEnding.test(word) && !plainEnglish.test(word))

/** Whether a header, a query parameter or a variable holds a credential, by a whole word of its name. */
export const marksCredential = (name: string): boolean => /^code$/i.test(name) || wordsOf(name).some(isCredential)

const plainHeader = /^(accept.*|content-.*|user-agent|host|prefer|cache-control|range)$/i

const finder = (values: ReadonlyArray<string>): RegExp =>
  anySpelling(values.filter((value) => value.length >= shortest))

/** What the user sent, so that it can be masked when a server echoes it. */
export class Secrets {
  readonly #credentials: Array<string> = []
  /** Values that only might be secret, such as that of `?page=last`. They are masked in messages but left in data. */
  readonly #others: Array<string> = []
  /** A version is no secret, even if a variable gave it, and a server's complaint about one has to quote it. */
  readonly #versions: Array<string> = []
  #tokens: ReadonlyArray<string> = []
  #finders: { readonly data: RegExp; readonly all: RegExp } | undefined

  /** A query parameter or a variable. */
  add(name: string, value: string): void {
    this.#keep(this.#listFor(name), [value])
  }

  addHeader(name: string, value: string): void {
    if (plainHeader.test(name)) return
    const list = /^bearer \S+$/i.test(value) ? this.#credentials : this.#listFor(name)
    this.#keep(list, [value, ...partsOf(name, value)])
  }

  addToken(header: string): void {
    if (this.#tokens.includes(header)) return
    this.#tokens = [header, ...this.#tokens].slice(0, tokensKept)
    this.#finders = undefined
  }

  /** A short printable line with every known secret masked. */
  line(text: string): string {
    return snippet(this.all(text.slice(0, 20_000)))
  }

  /** The whole text, with every known secret masked. */
  all(text: string): string {
    return text.replace(this.#find().all, "***")
  }

  /** The whole text, with only credentials masked. */
  data(text: string): string {
    return text.replace(this.#find().data, "***")
  }

  #listFor(name: string): Array<string> {
    if (/version$/i.test(name)) return this.#versions
    return marksCredential(name) ? this.#credentials : this.#others
  }

  #keep(list: Array<string>, values: ReadonlyArray<string>): void {
    list.push(...values)
    this.#finders = undefined
  }

  #find(): { readonly data: RegExp; readonly all: RegExp } {
    if (this.#finders) return this.#finders
    const credentials = [...this.#credentials, ...this.#tokens.flatMap((token) => partsOf("authorization", token))]
    const others = this.#others.filter((value) => !this.#versions.includes(value))
    this.#finders = { data: finder(credentials), all: finder([...credentials, ...others]) }
    return this.#finders
  }
}

const fromBase64 = (text: string): string | undefined => {
  const bytes = Either.getOrUndefined(Either.try(() => Uint8Array.from(atob(text), (byte) => byte.charCodeAt(0))))
  return bytes && new TextDecoder().decode(bytes)
}

/** The token after a scheme, the password inside Basic credentials, and each cookie's value. */
export const partsOf = (name: string, value: string): ReadonlyArray<string> => {
  if (name.toLowerCase() === "cookie") return value.split(";").map((pair) => pair.slice(pair.indexOf("=") + 1).trim())
  const [, scheme, token] = /^(\w+) +(\S+)$/.exec(value) ?? []
  if (token === undefined) return [value]
  const pair = scheme?.toLowerCase() === "basic" ? fromBase64(token) : undefined
  if (pair === undefined) return [token]
  // An API key is often sent as the user name, with no password.
  return [token, pair.slice(pair.indexOf(":") + 1) || pair.slice(0, -1)]
}
