/** Writes the progress of all of a worker's polls, many to a statement, and keeps trying through an outage. */
import { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type { Ending, Summary } from "./format.js"
import { number, patient, reasonOf, table, text } from "./Database.js"

/** A poll's whole state, and the lines that it has added. */
export interface Entry {
  readonly id: string
  readonly lease: string
  readonly step: number
  readonly active: boolean
  readonly checkpoint: string | undefined
  readonly summary: Summary
  readonly ending: Ending | undefined
  readonly lines: ReadonlyArray<readonly [seq: number, line: string]>
  /** Lines up to this one may go. */
  readonly expired: number | undefined
}

export interface Journal {
  /** Queues the entry at once. The effect tells, once it is stored, whether the lease still held. */
  readonly write: (entry: Entry) => Effect.Effect<boolean>
  /** Waits for what is queued now. */
  readonly flushed: Effect.Effect<void>
  readonly failing: () => boolean
}

interface Batch {
  readonly entries: Array<Entry>
  /** The leases that held. */
  readonly stored: Deferred.Deferred<ReadonlySet<string>>
  size: number
}

/** A batch takes no more entries once it has this many characters. */
const batchSize = 4_000_000

/** The pause between batches, in which the next one fills. */
const gather = "10 millis"

const store = (sql: SqlClient, entries: ReadonlyArray<Entry>): Effect.Effect<ReadonlySet<string>, SqlError> =>
  Effect.gen(function* () {
    // Lines go first, so a crash between the statements repeats items and never loses one.
    const lines = entries.flatMap(({ id, lease, lines }) => lines.map((line) => [id, lease, ...line]))
    if (lines.length > 0) {
      yield* sql`INSERT INTO poller_events (poll, seq, line) SELECT ${text(0)}, ${number(2)}, ${text(3)}
        FROM ${table(sql, lines)} WHERE (SELECT lease FROM poller_polls WHERE id = ${text(0)}) = ${text(1)}
        ON CONFLICT DO NOTHING`
    }
    const states = [...new Map(entries.map((entry) => [entry.lease, entry])).values()].map((entry) => {
      const { id, lease, step, active, checkpoint, summary, ending } = entry
      return [id, lease, step, +active, checkpoint, JSON.stringify(summary), ending?.outcome, ending?.at, ending?.line]
    })
    const held = yield* sql<{ lease: string }>`UPDATE poller_polls
      SET step = ${number(2)}, active = ${number(3)}, checkpoint = ${text(4)}, summary = ${text(5)},
        outcome = ${text(6)}, ended_at = ${number(7)}, result = ${text(8)}
      FROM ${table(sql, states)} WHERE poller_polls.id = ${text(0)} AND lease = ${text(1)} AND step <= ${number(2)}
      RETURNING lease`
    const leases = new Set(held.map((row) => row.lease))
    const expired = entries.flatMap(({ id, lease, expired }) => (expired && leases.has(lease) ? [[id, expired]] : []))
    if (expired.length > 0) {
      yield* sql`DELETE FROM poller_events WHERE (poll, seq) IN (
        SELECT poll, seq FROM ${table(sql, expired)} CROSS JOIN poller_events WHERE poll = ${text(0)} AND seq <= ${number(1)})`
    }
    return leases
  })

export const makeJournal: Effect.Effect<Journal, never, SqlClient | Scope.Scope> = Effect.gen(function* () {
  const sql = yield* SqlClient
  const batches: Array<Batch> = []
  const waiting = Effect.unsafeMakeLatch()
  let failing = false

  const complain = (error: SqlError): Effect.Effect<void> => {
    if (failing) return Effect.void
    failing = true
    return Effect.logWarning(`Polls are held up until the database takes writes: ${reasonOf(error)}`)
  }

  yield* Effect.gen(function* () {
    for (;;) {
      const [batch] = batches
      if (batch === undefined) {
        waiting.unsafeClose()
        yield* waiting.await
        continue
      }
      // Closes the batch to further entries.
      batch.size = Infinity
      const leases = yield* store(sql, batch.entries).pipe(
        patient(20),
        Effect.tapError(complain),
        Effect.retry(Schedule.spaced("500 millis"))
      )
      if (failing) yield* Effect.logInfo("The database takes writes again")
      failing = false
      batches.shift()
      yield* Deferred.succeed(batch.stored, leases)
      yield* Effect.sleep(gather)
    }
  }).pipe(Effect.interruptible, Effect.forkScoped)

  const write: Journal["write"] = (entry) => {
    let batch = batches.at(-1)
    if (batch === undefined || batch.size >= batchSize) {
      batch = { entries: [], stored: Deferred.unsafeMake(FiberId.none), size: 0 }
      batches.push(batch)
    }
    batch.entries.push(entry)
    batch.size += (entry.checkpoint?.length ?? 0) + (entry.ending?.line.length ?? 0)
    for (const [, line] of entry.lines) batch.size += line.length
    waiting.unsafeOpen()
    return Effect.map(Deferred.await(batch.stored), (leases) => leases.has(entry.lease))
  }
  const flushed = Effect.suspend(() => {
    const last = batches.at(-1)
    return last ? Effect.asVoid(Deferred.await(last.stored)) : Effect.void
  })
  return { write, flushed, failing: () => failing }
})
