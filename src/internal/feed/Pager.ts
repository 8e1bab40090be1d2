/** Reads a feed's pages, and holds its place. Reading moves nothing: only what has been taken counts as seen. */
import * as Effect from "#effect/Effect"
import type { Checkpoint, Keeper } from "../checkpointing.js"
import type { Attempt, Failure, Probe, Reading } from "../probing.js"
import { toCount } from "../time.js"
import { SeenIds } from "./SeenIds.js"
import { follow, meet, noWalk } from "./walk.js"

/** How to read a page `A` of items `Item`. */
export interface Paging<A, Item> {
  readonly items: (page: A) => ReadonlyArray<Item>
  /** Items whose id has been seen are dropped. */
  readonly id?: ((item: Item) => string | number | bigint) | undefined
  /** The cursor for the next attempt. Null or undefined keeps the old one. */
  readonly cursor?: ((page: A, old: string | undefined) => string | null | undefined) | undefined
  /** The first cursor. */
  readonly start?: string | undefined
  /** Whether more is waiting. If it is and the cursor moved, the next attempt starts at once, even after an empty page. */
  readonly more?: ((page: A) => boolean) | undefined
  /**
   * The cursor leads to older items. Each poll then starts from the first page, and walks on until it reaches a page
   * that it had seen before, or no new cursor. It needs `id`.
   */
  readonly newestFirst?: boolean | undefined
  /** How many of the most recently seen ids are kept; never fewer than one page's. Default: 10,000. */
  readonly remember?: number | undefined
}

export interface Page<A, Item> {
  /** What the poll is to get once the page has been taken: it moves the cursor. */
  readonly reading: Reading<A>
  readonly fresh: ReadonlyArray<Item>
  /** The ids of all its items, fresh or not. */
  readonly ids: ReadonlySet<string>
  /** Where a walk goes on from here, if it does. */
  readonly older?: string | undefined
}

export class Pager<A, Item, R> implements Keeper {
  private readonly remember: number
  private seen = new SeenIds()
  private walk = noWalk
  /** The walk's next cursor comes from an earlier run, and may have expired since. */
  private isResuming = false
  private largestPage = 0

  constructor(
    private readonly probe: Probe<A, unknown, R>,
    private readonly paging: Paging<A, Item>
  ) {
    this.remember = toCount("remember", paging.remember ?? 10_000, 0)
    if (paging.newestFirst && !paging.id) throw new TypeError("newestFirst needs id, to tell where a walk ends")
  }

  restore({ seen, walk }: Checkpoint): void {
    this.seen = new SeenIds(seen)
    if (walk && this.paging.newestFirst) this.walk = { ...noWalk, next: walk.next, ids: new Set(walk.ids) }
    this.isResuming = this.walk.next !== undefined
  }

  kept(): Pick<Checkpoint, "seen" | "walk"> {
    const { next, ids } = this.walk
    return { seen: this.seen.list(), ...(this.walk !== noWalk && { walk: { next, ids: [...ids] } }) }
  }

  read(attempt: Attempt): Effect.Effect<Page<A, Item>, Failure<unknown>, R> {
    const cursor = (this.paging.newestFirst ? this.walk.next : attempt.cursor) ?? this.paging.start
    const page = Effect.map(this.probe.run({ ...attempt, cursor }), (reading) => this.pageOf(reading, cursor))
    if (!this.isResuming) return page
    // An expired cursor would end every later run. From the first page, the same walk reaches the same place.
    return Effect.catchAll(page, (error) => {
      if (error._tag === "Retryable") return Effect.fail(error)
      this.isResuming = false
      this.walk = { ...this.walk, next: undefined }
      return this.read(attempt)
    })
  }

  /** Notes one item of a page that has not been taken whole. */
  takeItem(item: Item): void {
    const ids = new Set(this.paging.id ? [String(this.paging.id(item))] : [])
    if (this.paging.newestFirst) this.walk = meet(this.walk, ids)
    else this.seen.add(ids)
  }

  takePage({ ids, older }: Page<A, Item>): void {
    const { newestFirst } = this.paging
    this.isResuming = false
    this.largestPage = Math.max(this.largestPage, ids.size)
    // One new item pushes an old one on to the second page, which a walk must then know whole to stop there.
    const keep = Math.max(this.remember, this.largestPage * (newestFirst ? 2 : 1))
    const walk = newestFirst ? meet(this.walk, ids, keep) : undefined
    this.walk = walk && older !== undefined ? follow(walk, older) : noWalk
    if (older === undefined) this.seen.add(walk ? [...walk.ids].reverse() : ids, keep)
  }

  private pageOf(reading: Reading<A>, old: string | undefined): Page<A, Item> {
    const { paging, seen, walk } = this
    const { id } = paging
    const ids = new Set<string>()
    const isFresh = (key: string): boolean => {
      const isRepeat = ids.has(key)
      ids.add(key)
      return !(isRepeat || seen.has(key) || walk.ids.has(key))
    }
    const fresh = paging.items(reading.value).filter((item) => id === undefined || isFresh(String(id(item))))
    const cursor = paging.cursor?.(reading.value, old) ?? reading.cursor ?? old
    const moved = cursor !== old
    const more = paging.more?.(reading.value) ?? false
    if (!paging.newestFirst) {
      const backlog = reading.backlog ?? (moved && (more || fresh.length > 0))
      return { reading: { ...reading, cursor, backlog }, fresh, ids }
    }
    const hasNews = ids.size === 0 ? more : [...ids].some((key) => !seen.has(key))
    const older = hasNews && moved && cursor && !walk.followed.has(cursor) ? cursor : undefined
    return { reading: { ...reading, cursor: undefined, backlog: older !== undefined }, fresh, ids, older }
  }
}
