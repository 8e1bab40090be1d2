/** Polling from a web page, which rests while nobody can see it or it has no network. */
import { identity } from "effect/Function"
import type * as Stream from "#effect/Stream"
import type { Gate } from "./internal/gate/gating.js"
import { onDeparture, whilePresent } from "./internal/presence.js"
import { fromSubscription } from "./internal/subscription.js"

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
): { readonly gate: Gate; readonly wake: Stream.Stream<unknown> } => ({
  gate: whilePresent(limits),
  wake: fromSubscription(onDeparture)
})
