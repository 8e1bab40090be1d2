import * as Effect from "effect/Effect"
import { TracerDisabledWhen } from "effect/http/HttpClient"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"

export const onEachRequest = <A, E>(
  effect: Effect.Effect<A, E>,
  hook: (request: HttpClientRequest) => void
): Effect.Effect<A, E> => {
  const untraced = (request: HttpClientRequest): boolean => {
    hook(request)
    return true
  }
  return Effect.withTracerEnabled(Effect.provideService(effect, TracerDisabledWhen, untraced), true)
}

export const announce = (request: HttpClientRequest): Effect.Effect<unknown> =>
  Effect.map(Effect.service(TracerDisabledWhen), (hook) => hook(request))
