/** New items from anything that pages by cursor: an events API, a table, a log. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "#effect/Stream"
import type { Store } from "./Checkpoint.js"
import { toCount } from "./internal/time.js"
import type { PollError } from "./PollError.js"
import * as Poller from "./Poller.js"
import type { Probe } from "./Probe.js"

/** How to read a page `A` of items `Item`. */
export interface Paging<A, Item> {
  readonly items: (page: A) => ReadonlyArray<Item>
  /** Items whose id has been seen are dropped. */
  readonly id?: ((item: Item) => string | number | bigint) | undefined
  /** The cursor for the next attempt. Null or undefined keeps the old one. */
  readonly cursor?: ((page: A, old: string | undefined) => string | null | undefined) | undefined
  /** The first cursor. */
  readonly start?: string | undefined
  /** How many of the most recently seen ids are kept; never fewer than one page's. Default: 10,000. */
  readonly remember?: number | undefined
}

/**
 * Each new item, at least once. The cursor moves only after a page's items have been taken, and while pages bring new
 * items and a new cursor, the next attempt starts at once.
 *
 * @example
 * const rowsAfter = (id: number) => Effect.succeed([{ id: id + 1 }])
 * const page = Probe.fromEffect(({ cursor }) => rowsAfter(Number(cursor)))
 * const rows = Feed.watch(page, { items: (rows) => rows, cursor: (rows) => rows.at(-1)?.id.toString(), start: "0" })
 */
export function watch<A, Item, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(
  probe: Probe<A, E, R>,
  options: Paging<NoInfer<A>, Item> & Poller.Options<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4> & Poller.Judged<NoInfer<A>>
): Stream.Stream<Item, PollError<E, A>, R | R1 | R2 | R3 | R4>
export function watch<A, Item, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(
  probe: Probe<A, E, R>,
  options: Paging<NoInfer<A>, Item> & Poller.Options<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>
): Stream.Stream<Item, Poller.WatchError<E, A>, R | R1 | R2 | R3 | R4>
export function watch<A, Item, E, R>(
  probe: Probe<A, E, R>,
  options: Paging<A, Item> & Poller.Options<A, E, R, R, R, R>
): Stream.Stream<Item, PollError<E, A>, R> {
  return Stream.suspend(() => {
    const { id, store } = options
    const remember = toCount("remember", options.remember ?? 10_000, 0)
    let seen = new Set<string>()
    let page = { fresh: [] as Item[], ids: new Set<string>() }

    const paged: Probe<A, E, R> = {
      run: (attempt) => {
        const old = attempt.cursor ?? options.start
        return Effect.map(probe.run({ ...attempt, cursor: old }), (reading) => {
          const ids = new Set<string>()
          const isNew = (key: string): boolean => ids.size < ids.add(key).size && !seen.has(key)
          const fresh = options.items(reading.value).filter((item) => id === undefined || isNew(String(id(item))))
          const cursor = options.cursor?.(reading.value, old) ?? reading.cursor ?? old
          page = { fresh, ids }
          return { ...reading, cursor, backlog: reading.backlog ?? (fresh.length > 0 && cursor !== old) }
        })
      }
    }

    // Ids count as seen only when their page is handed over, and are saved only once it has been taken.
    const handOver = (): ReadonlyArray<Item> => {
      for (const key of page.ids) {
        seen.delete(key)
        seen.add(key)
      }
      for (const oldest of seen) {
        if (seen.size <= Math.max(remember, page.ids.size)) break
        seen.delete(oldest)
      }
      return page.fresh
    }

    const withIds = (store: Store): Store => ({
      ...store,
      load: Effect.tap(store.load, (saved) =>
        Effect.sync(() => {
          seen = new Set(Option.getOrUndefined(saved)?.seen)
        })
      ),
      save: (checkpoint) => store.save({ ...checkpoint, seen: [...seen] })
    })

    return Stream.mapConcat(Poller.watch(paged, { ...options, store: store && withIds(store) }), (observed) =>
      observed._tag === "Reading" ? handOver() : []
    )
  })
}
