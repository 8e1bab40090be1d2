import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { HttpProbe, Poller, Schedule } from "effect-poller"

const Build = Schema.Struct({ state: Schema.String })

export const built = (origin: string) =>
  Poller.until(HttpProbe.json(`${origin}/build`, Build), (build) => build.state === "done", {
    pace: Schedule.spaced(5),
    backoff: Schedule.backoff({ base: 5 })
  })

export default (origin: string): Promise<{ state: string }> =>
  Effect.runPromise(Effect.provide(built(origin), FetchHttpClient.layer))
