/** A hook beneath all of a client's middleware. The stock clients have one such: they ask of each request whether to trace it. */
import { currentTracerDisabledWhen } from "@effect/platform/HttpClient"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"

/** Shows `hook` each request in `effect` just before it leaves. No span is made for any of them. */
export const onEachRequest = <A, E>(
  effect: Effect.Effect<A, E>,
  hook: (request: HttpClientRequest) => void
): Effect.Effect<A, E> => {
  const untraced = (request: HttpClientRequest): boolean => {
    hook(request)
    return true
  }
  // With tracing off, a client would not ask.
  return Effect.withTracerEnabled(Effect.locally(effect, currentTracerDisabledWhen, untraced), true)
}

/** Calls that hook, for a client that is not a stock one. */
export const announce = (request: HttpClientRequest): Effect.Effect<unknown> =>
  Effect.map(FiberRef.get(currentTracerDisabledWhen), (hook) => hook(request))
