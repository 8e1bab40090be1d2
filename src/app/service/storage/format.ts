/** The stored format. The same SQL serves SQLite and PostgreSQL. */
import { createHash } from "node:crypto"
import { SqlClient } from "@effect/sql/SqlClient"
import { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type { Outcome } from "../../../Event.js"

const version = 1

/** Polls are dealt into this many lanes, and workers share the lanes. */
export const lanes = 64

export const laneOf = (id: string): number => createHash("sha256").update(id).digest().readUInt8() % lanes

export const states = ["running", "paused", "done", "rejected", "fatal", "exhausted", "timeout"] as const
export type State = (typeof states)[number]

/** What was asked for. */
export interface Definition {
  readonly id: string
  readonly source: "api" | "file"
  readonly kind: string
  /** With secrets masked. */
  readonly target: string
  /** The poll as it was given, in JSON, secrets included. */
  readonly spec: string
}

/** How far a poll has come, for those who ask. Times are epoch milliseconds. */
export interface Summary {
  readonly attempts: number
  readonly retries: number
  readonly deadlineAt?: number | undefined
  readonly nextAt?: number | undefined
  readonly status?: number | undefined
  readonly error?: string | undefined
  /** The latest attempts, oldest first. */
  readonly recent: ReadonlyArray<readonly [at: number, tookMs: number, failed: boolean]>
}

export const summaryOf = (stored: string | null): Summary =>
  stored === null ? { attempts: 0, retries: 0, recent: [] } : JSON.parse(stored)

/** How a poll ended. `line` is its `result` line. */
export interface Ending {
  readonly outcome: Outcome
  readonly at: number
  readonly line: string
}

// `lease` is new each time a worker starts the poll, and `step` counts that worker's writes. A write must match the
// one and not lower the other, so nothing from a replaced worker, or from a statement given up on, lands late.
// `active` outlasts `outcome` until the notification is out.
const tables = [
  `CREATE TABLE IF NOT EXISTS poller_polls (
    id TEXT PRIMARY KEY, source TEXT NOT NULL, kind TEXT NOT NULL, target TEXT NOT NULL, spec TEXT NOT NULL,
    lane INTEGER NOT NULL, created_at BIGINT NOT NULL, paused INTEGER NOT NULL DEFAULT 0,
    active INTEGER NOT NULL DEFAULT 1, lease TEXT, step BIGINT NOT NULL DEFAULT 0, checkpoint TEXT, summary TEXT,
    outcome TEXT, ended_at BIGINT, result TEXT
  )`,
  "CREATE INDEX IF NOT EXISTS poller_polls_lane ON poller_polls (lane, active)",
  `CREATE TABLE IF NOT EXISTS poller_events (
    poll TEXT NOT NULL REFERENCES poller_polls (id) ON DELETE CASCADE, seq BIGINT NOT NULL, line TEXT NOT NULL,
    PRIMARY KEY (poll, seq)
  )`
]

/** Makes the tables that are missing, unless the database is from a newer release. */
export const prepareTables: Effect.Effect<void, SqlError, SqlClient> = Effect.gen(function* () {
  const sql = yield* SqlClient
  yield* sql`CREATE TABLE IF NOT EXISTS poller_format (version INTEGER PRIMARY KEY)`
  const [newer] = yield* sql<{ version: number }>`SELECT version FROM poller_format WHERE version > ${version}`
  if (newer) {
    const cause = new Error(`it has format version ${newer.version}, newer than this release reads`)
    return yield* new SqlError({ cause })
  }
  for (const table of tables) yield* sql.unsafe(table)
  yield* sql`INSERT INTO poller_format VALUES (${version}) ON CONFLICT DO NOTHING`
})
