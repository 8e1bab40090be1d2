/** Polling from a web page, which rests while nobody can see it or it has no network. */
import { identity } from "effect/Function"
import * as Effect from "#effect/Effect"
import type * as Stream from "#effect/Stream"
import type { Gate } from "./internal/gate/gating.js"
import { Urgent } from "./internal/poll/wake.js"
import { fromSubscription } from "./internal/subscription.js"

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
const whilePresent =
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

/** The pause ends when the page goes away. The poll then waits at the gate, which opens the moment that it is back. */
const departures = (): Stream.Stream<unknown, unknown> =>
  fromSubscription<unknown>((push) =>
    onChange(() => {
      if (isAway()) push(isOffline() ? Urgent : "hidden")
    })
  )

/**
 * A gate and a wake stream, to be used together. The poll sends nothing while the page is hidden or offline, and polls
 * at once on its return. The deadline still runs, and a server's `Retry-After` still holds. Outside a browser they do
 * nothing. Pass the poll's other gate as `limits`, if it has one.
 *
 * @example
 * const up = Poller.until(HttpProbe.status("/health"), (status) => status === 200, { ...Page.pauseWhenHidden() })
 */
export const pauseWhenHidden = (
  limits: Gate = identity
): { readonly gate: Gate; readonly wake: Stream.Stream<unknown, unknown> } => ({
  gate: whilePresent(limits),
  wake: departures()
})
