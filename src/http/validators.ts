import { Answer } from "./Answer.js"
import type { Secrets } from "./secrets.js"
import { type Hop, inBrowser } from "./send.js"

const isRead = ({ method }: Hop): boolean => !inBrowser && (method === "GET" || method === "HEAD")

/** The last answer that had an `ETag` or `Last-Modified`, so that a 304 can repeat it. */
export class Validators {
  #last: Answer | undefined

  /** The answer that this request can be checked against. */
  for(hop: Hop): Answer | undefined {
    return isRead(hop) && this.#last?.url.href === hop.url.href ? this.#last : undefined
  }

  static headers({ headers }: Answer): Record<string, string> {
    return {
      ...(headers.etag !== undefined && { "if-none-match": headers.etag }),
      ...(headers["last-modified"] !== undefined && { "if-modified-since": headers["last-modified"] })
    }
  }

  /** Remembers a fresh answer, and turns a 304 back into the one that was sent for checking. */
  settle(hop: Hop, answer: Answer, sent: Answer | undefined, secrets: Secrets): Answer {
    if (answer.status !== 304 || sent === undefined) {
      const cacheable =
        isRead(hop) && answer.status < 300 && (answer.headers.etag ?? answer.headers["last-modified"]) !== undefined
      this.#last = cacheable ? answer : undefined
      return answer
    }
    // Validators made from a file's time cannot see a second write within the same second, and would say 304 for
    // ever. So an answer read in the second that it was written is read once more, when that second is over.
    const { date, "last-modified": modified } = sent.headers
    if (date !== undefined && date === modified && answer.headers.date !== date) this.#last = undefined
    const fresh = Object.entries(answer.headers).filter(([name]) => !name.startsWith("content-"))
    return new Answer(sent.status, { ...sent.headers, ...Object.fromEntries(fresh) }, sent.bytes, sent.url, secrets)
  }
}
