import * as Effect from "effect/Effect"
import * as References from "effect/References"

export { onMicrotasks as asCaller } from "./runtime.js"

export const withoutLogs = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, References.MinimumLogLevel, "None")
