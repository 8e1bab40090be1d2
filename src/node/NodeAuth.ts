/** Credentials that need Node. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Auth from "../Auth.js"
import { decodeText } from "../internal/http/body/charset.js"
import { Fatal, Retryable } from "../PollError.js"
import * as shell from "./shell.js"

const longestToken = 65_536

/** A command that traces itself, or fails late, may repeat a token on stderr. Tokens are long words. */
const withoutTokens = (stderr: string, printed: string): string =>
  (printed === "" ? stderr : stderr.replaceAll(printed, "<redacted>")).replace(/[\w+=~-]{24,}/g, "<redacted>")

/**
 * Bearer tokens that a shell command prints. It runs before the first request and after a 401. If it fails, the
 * attempt is retryable, unless the shell cannot find or run it. Its stdout is never shown.
 *
 * @example
 * const auth = NodeAuth.command("gcloud auth print-access-token")
 */
export const command = (line: string): Auth.Auth =>
  Auth.token(
    Effect.flatMap(
      shell.run(line, longestToken),
      ({ status, stdout, stderr }): Effect.Effect<Auth.Token, Retryable | Fatal> => {
        const printed = decodeText(stdout, undefined).trim()
        if (status === 0) return Effect.succeed({ token: Redacted.make(printed) })
        const complaint = shell.tail(withoutTokens(stderr, printed))
        const message = `the token command ended with exit code ${status}${complaint && `: ${complaint}`}`
        return status === 126 || status === 127 ? new Fatal({ message }) : new Retryable({ message })
      }
    )
  )
