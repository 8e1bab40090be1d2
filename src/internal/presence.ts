/** Whether a web page is in view and online, as a gate and as pushes. */
import * as Effect from "#effect/Effect"
import type { Gate } from "./gate/gating.js"
import { type Subscribe, Urgent } from "./poll/wake.js"

/** A worker has no `document`, and Node has none of this. */
const host: {
  readonly document?: Document
  readonly navigator?: Navigator
  readonly window?: EventTarget
} & Partial<EventTarget> = globalThis

const isOffline = (): boolean => host.navigator?.onLine === false
const isAway = (): boolean => isOffline() || host.document?.visibilityState === "hidden"

/** Gives the way to stop listening. */
const onChange = (listener: () => void): (() => void) => {
  const { document, window = host } = host
  const set = (method: "addEventListener" | "removeEventListener"): void => {
    document?.[method]("visibilitychange", listener)
    for (const event of ["online", "offline"]) window[method]?.(event, listener)
  }
  set("addEventListener")
  return () => set("removeEventListener")
}

const untilBack: Effect.Effect<void> = Effect.async((resume) => {
  const look = (): void => {
    if (isAway()) return
    stop()
    resume(Effect.void)
  }
  const stop = onChange(look)
  look()
  return Effect.sync(stop)
})

/** How a request leaves the limits unsent. To a circuit breaker it is neither a success nor a fault. */
const Away: unique symbol = Symbol()

/** A request looks again after its wait in `limits`, and does not hold a place there while the page is away. */
export const whilePresent =
  (limits: Gate): Gate =>
  <A, E, R>(request: Effect.Effect<A, E, R>, origin?: string) => {
    const checked = Effect.suspend((): Effect.Effect<A, E | typeof Away, R> => (isAway() ? Effect.fail(Away) : request))
    const pass: Effect.Effect<A, E, R> = Effect.suspend(() =>
      isAway()
        ? Effect.zipRight(untilBack, pass)
        : Effect.catchAll(limits(checked, origin), (error) => (error === Away ? pass : Effect.fail(error)))
    )
    return pass
  }

/** A pause ends when the page goes away. The poll then waits at the gate, which opens the moment that the page is back. */
export const onDeparture: Subscribe = (push) => {
  const look = (): void => {
    if (isAway()) push(isOffline() ? Urgent : undefined)
  }
  look()
  return onChange(look)
}
