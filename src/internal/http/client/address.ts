/** Turns where the user said to ask into a session: a URL, a request, or a path that the client's middleware completes. */

import * as Effect from "#effect/Effect"
import * as Http from "#effect/http"
import { fault } from "../classify/networkFaults.js"
import type { HttpFailure } from "../HttpError.js"
import { completeUrl } from "./middleware.js"
import { reveal, type Secret } from "./requestParts.js"
import { Session } from "./session.js"
import { makeTarget, type RequestOptions } from "./target.js"

/**
 * The session for an address, made when it is first needed and then kept. A path depends on the client, so another
 * client gets another session.
 */
export const sessionFor = <R>(
  describe: () => readonly [address: Secret | URL, options: RequestOptions<R>]
): Effect.Effect<Session<R>, HttpFailure, Http.HttpClient> => {
  let kept: { readonly session: Session<R>; readonly client: Http.HttpClient | undefined } | undefined
  return Effect.suspend(() => {
    if (kept && !kept.client) return Effect.succeed(kept.session)
    return Effect.gen(function* () {
      const client = yield* Http.HttpClient
      if (kept?.client === client) return kept.session
      const [address, options] = describe()
      const text = address instanceof URL ? address.href : reveal(address)
      const found = URL.canParse(text) ? undefined : yield* Effect.mapError(completeUrl(client, text), fault)
      const session = new Session(
        yield* Effect.fromEither(makeTarget(found?.url ?? text, options, found?.prefix)),
        options
      )
      kept = { session, client: found && client }
      return session
    })
  })
}
