/** New items from anything that pages: an events API, a table, a log. */
import * as Exit from "effect/Exit"
import { dual } from "effect/Function"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { sharedWith } from "./internal/checkpointing.js"
import { type Classifying, toProbe } from "./internal/effectProbe.js"
import type { PollError } from "./internal/errors.js"
import type { Event } from "./internal/events.js"
import type { Handler, RunFeed, WatchFeed } from "./internal/feed/feedSignatures.js"
import { Handling } from "./internal/feed/Handling.js"
import { type Page, Pager, type Paging } from "./internal/feed/Pager.js"
import { checkVersions, type Given } from "./internal/poll/options.js"
import { outcomeOf } from "./internal/poll/outcome.js"
import type { Judged, Source } from "./internal/poll/signatures.js"
import type { Probe } from "./internal/probing.js"
import * as Poller from "./Poller.js"

export type { Handler, Paging }

type Options<A, Item, R> = Paging<A, Item> & Given<A, unknown, R> & Partial<Judged<A>> & Classifying<unknown>

/** These are for the probe, and must not judge its pages or a handler's errors again. */
const unclassified = { isFatal: undefined, classify: undefined }

/**
 * Each new item, at least once. The cursor moves only after a page's items have been taken, and while pages bring new
 * items and a new cursor, the next attempt starts at once.
 *
 * @example
 * const rowsAfter = (id: number) => Effect.succeed([{ id: id + 1 }])
 * const page = Probe.fromEffect(({ cursor }) => rowsAfter(Number(cursor)))
 * const rows = Feed.watch(page, { items: (rows) => rows, cursor: (rows) => rows.at(-1)?.id.toString(), start: "0" })
 */
export const watch: WatchFeed = dual(2, <A, Item, R>(source: Source<A, unknown, R>, options: Options<A, Item, R>) => {
  checkVersions(options)
  const probe = toProbe(source, options)
  return Stream.suspend(() => {
    const pager = new Pager(probe, options)
    const store = options.store && sharedWith(pager, options.store)
    let last: Page<A, Item> | undefined
    const pages: Probe<A, unknown, R> = {
      run: (attempt) =>
        Effect.map(pager.read(attempt), (page) => {
          last = page
          return page.reading
        })
    }
    // The poll saves only when the consumer asks for more, so a page that it stops in is not saved as taken.
    return Stream.mapConcat(Poller.watch(pages, { ...options, ...unclassified, store }), (seen) => {
      if (seen._tag === "Failure" || last === undefined) return []
      pager.takePage(last)
      return last.fresh
    })
  })
})

const warnOfStop = Effect.logWarning("The deadline stopped a handler, so its item is not taken")

/**
 * Gives each new item to `handle`, one at a time, until the deadline. A refused item comes again after the backoff, and
 * holds back the cursor. The deadline interrupts a handler, and is a `TimedOut` if an item is still refused.
 *
 * @example
 * const orders = Effect.succeed([{ id: 1 }, { id: 2 }])
 * const shipped = Feed.run(orders, { items: (orders) => orders, id: (order) => order.id, handle: Effect.log })
 */
export const run: RunFeed = dual(
  2,
  <A, Item, R>(source: Source<A, unknown, R>, options: Options<A, Item, R> & Handler<Item, unknown, R>) => {
    checkVersions(options)
    const probe = toProbe(source, options)
    return Effect.suspend(() => {
      const pager = new Pager(probe, options)
      const store = options.store && sharedWith(pager, options.store)
      const handling = new Handling(pager, options.handle, store && options.id ? store.saveAgain : Effect.void)
      const verdict = (page: A): Poller.Verdict =>
        options.verdict && handling.page === undefined ? options.verdict(page) : "continue"
      const hear = options.onEvent ?? (() => Effect.void)
      let midPage: Exit.Exit<void, PollError<unknown, A>> | undefined
      const onEvent = (event: Event<A>): Effect.Effect<void, never, R> => {
        if (event._tag !== "End") return hear(event)
        midPage = handling.endingAt(event)
        if (midPage === undefined) return hear(event)
        const heard = hear({ ...event, outcome: outcomeOf(midPage) })
        return Exit.isSuccess(midPage) ? Effect.zipRight(warnOfStop, heard) : heard
      }
      const polled = Stream.runDrain(Poller.watch(handling, { ...options, ...unclassified, store, verdict, onEvent }))
      return Effect.flatMap(Effect.exit(polled), (exit) => midPage ?? exit)
    })
  }
)
