import * as Effect from "effect/Effect"
import type { CookieJar } from "tough-cookie"
import * as Http from "#effect/http"
import { isDirect } from "../body/bytes.js"

/** A server that sets a new cookie on every poll must not grow the jar for ever. */
const mostCookies = 180

/** Cookies in memory. The library behind them loads when the first one arrives. */
export class Cookies {
  #jar: CookieJar | undefined

  send(url: URL, headers: Record<string, string>): void {
    const kept = this.#jar?.getCookieStringSync(url.href)
    if (kept) headers.cookie = headers.cookie ? `${headers.cookie}; ${kept}` : kept
  }

  keep(url: URL, response: Http.HttpClientResponse): Effect.Effect<void> {
    const header = response.headers["set-cookie"]
    if (header === undefined) return Effect.void
    // Our transport keeps every line as it came. The stock clients' header holds only the last.
    const lines = isDirect(response) ? header.split("\n") : Http.toSetCookieHeaders(response.cookies)
    return Effect.promise(async () => {
      const { CookieJar } = await import("tough-cookie")
      this.#jar ??= new CookieJar()
      for (const line of lines) await this.#jar.setCookie(line, url.href, { ignoreError: true })
      for (const old of (await this.#jar.store.getAllCookies()).slice(0, -mostCookies)) {
        await this.#jar.store.removeCookie(old.domain, old.path, old.key)
      }
    })
  }
}
