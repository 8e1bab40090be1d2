import * as Effect from "effect/Effect"
import * as FetchHttpClient from "effect/http/FetchHttpClient"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import { HttpProbe, Poller } from "effect-poller-v4"

const Build = Schema.Struct({ state: Schema.String })

export const built = (origin: string) =>
  HttpProbe.json(`${origin}/build`, Build).pipe(
    Poller.until((build) => build.state === "done", { pace: Schedule.spaced(5), backoff: Schedule.exponential(5) }),
    Effect.catchTag("TimedOut", ({ message }) => Effect.succeed({ state: message }))
  )

export default (origin: string): Promise<{ state: string }> =>
  Effect.runPromise(Effect.provide(built(origin), FetchHttpClient.layer))
