import { Data, Effect, type Stream } from "effect"
import { expectTypeOf } from "vitest"
import * as Feed from "../src/Feed.js"
import * as Monitor from "../src/Monitor.js"
import type { PollError } from "../src/PollError.js"
import type { WatchError } from "../src/Poller.js"

class Offline extends Data.TaggedError("Offline") {}
class Full extends Data.TaggedError("Full") {}
interface Page {
  readonly rows: ReadonlyArray<{ readonly id: number }>
}
type Row = Page["rows"][number]

declare const page: Effect.Effect<Page, Offline, "api">
declare const insert: (row: Row) => Effect.Effect<void, Full, "db">

type Rows = Stream.Stream<Row, WatchError<Offline, Page>, "api">
expectTypeOf(Feed.watch(page, { items: (page) => page.rows, id: (row) => row.id })).toEqualTypeOf<Rows>()
expectTypeOf(page.pipe(Feed.watch({ items: (page) => page.rows, id: (row) => row.id }))).toEqualTypeOf<Rows>()
expectTypeOf(page.pipe(Feed.watch({ items: (page) => page.rows, verdict: () => "done" }))).toEqualTypeOf<
  Stream.Stream<Row, PollError<Offline, Page>, "api">
>()

type Handled = Effect.Effect<void, PollError<Offline | Full, Page>, "api" | "db">
expectTypeOf(Feed.run(page, { items: (page) => page.rows, handle: (row) => insert(row) })).toEqualTypeOf<Handled>()
expectTypeOf(page.pipe(Feed.run({ items: (page) => page.rows, handle: insert }))).toEqualTypeOf<Handled>()

type Monitored = Effect.Effect<void, WatchError<Offline, Monitor.Check<Page, Offline>>, "api" | "db">
const alert = (): Effect.Effect<void, Full, "db"> => insert({ id: 1 })
expectTypeOf(Monitor.run(page, { healthy: (page) => page.rows.length > 0, alert })).toEqualTypeOf<Monitored>()
expectTypeOf(
  page.pipe(
    Monitor.run({ healthy: (page) => page.rows.length > 0, onCheck: (check) => Effect.log(check.value?.rows), alert })
  )
).toEqualTypeOf<Monitored>()
