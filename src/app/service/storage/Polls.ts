/** The stored polls. They are the truth: workers follow them, and the API answers from them alone. */
import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import type { Fragment } from "@effect/sql/Statement"
import * as Effect from "effect/Effect"
import type { Outcome } from "../../../Event.js"
import { type Definition, laneOf, type State } from "./format.js"
import { patient, table, text } from "./Database.js"

/** PostgreSQL's driver gives a BIGINT as text. */
type Big = number | string

/** What may be shown of a poll. */
export interface Row extends Omit<Definition, "spec"> {
  readonly state: State
  readonly summary: string | null
  readonly created_at: Big
  readonly ended_at: Big | null
}

/** `latest` numbers the last line before the result. */
export interface Detail extends Row {
  readonly result: string | null
  readonly latest: Big
}

/** A poll that this worker has taken up. */
export interface Claimed extends Definition, Detail {
  readonly paused: number
  readonly lease: string
  readonly checkpoint: string | null
  readonly outcome: Outcome | null
}

export interface Page {
  readonly after?: string | undefined
  readonly state?: State | undefined
  readonly limit: number
}

type Rows<A> = Effect.Effect<ReadonlyArray<A>, SqlError>
type One<A> = Effect.Effect<A | undefined, SqlError>

const state = "COALESCE(outcome, CASE paused WHEN 1 THEN 'paused' ELSE 'running' END)"
const row = `id, source, kind, target, ${state} AS state, summary, created_at, ended_at`

// Lines are numbered from the microsecond of the poll's creation, so a Last-Event-ID from an earlier poll of the same
// name hides nothing.
const detail = `${row}, result, COALESCE(
  (SELECT max(seq) FROM poller_events WHERE poll = poller_polls.id), created_at * 1000) AS latest`
const stored = `${detail}, spec, paused, lease, checkpoint, outcome`

const all = patient(5)
const one = <A>(rows: Rows<A>): One<A> => Effect.map(all(rows), (rows) => rows[0])

export class Polls {
  /** `holds` is a condition: whether this worker has a lane's lock. */
  constructor(
    private readonly sql: SqlClient,
    private readonly holds: (lane: number) => Fragment
  ) {}

  /** Whether it was stored: not if the id is taken, or there are `most` polls already. */
  create({ id, source, kind, target, spec }: Definition, most: number): Effect.Effect<boolean, SqlError> {
    const insert = this.sql`INSERT INTO poller_polls (id, source, kind, target, spec, lane, created_at)
      SELECT ${id}, ${source}, ${kind}, ${target}, ${spec}, ${laneOf(id)}, ${Date.now()}
      WHERE (SELECT count(*) FROM poller_polls) < ${most} ON CONFLICT DO NOTHING RETURNING id`
    return Effect.map(all(insert), (rows) => rows.length > 0)
  }

  /** Changes the definition and nothing else. */
  amend({ id, kind, target, spec }: Definition): Rows<unknown> {
    return all(this.sql`UPDATE poller_polls SET kind = ${kind}, target = ${target}, spec = ${spec} WHERE id = ${id}`)
  }

  /** Starts the poll again under a new definition, with or without its place. A second worker's call does nothing. */
  restart({ id, kind, target, spec }: Definition, keepPlace: boolean): Rows<unknown> {
    const { sql } = this
    const place = keepPlace ? `replace(checkpoint, '"ended":false', '"ended":true')` : "NULL"
    return all(sql`UPDATE poller_polls SET kind = ${kind}, target = ${target}, spec = ${spec}, created_at = ${Date.now()},
      checkpoint = ${sql.literal(place)}, active = 1, lease = NULL, summary = NULL, outcome = NULL, ended_at = NULL,
      result = NULL WHERE id = ${id} AND spec <> ${spec}`)
  }

  pause(id: string, paused: boolean): One<unknown> {
    return one(this.sql`UPDATE poller_polls SET paused = ${+paused} WHERE id = ${id} AND outcome IS NULL RETURNING id`)
  }

  remove(id: string): One<unknown> {
    return one(this.sql`DELETE FROM poller_polls WHERE id = ${id} RETURNING id`)
  }

  /** Forgets the API's polls that ended before `time`. The file's stay, or the next start would run them again. */
  expire(time: number): Rows<unknown> {
    return all(this.sql`DELETE FROM poller_polls WHERE id IN (
      SELECT id FROM poller_polls WHERE source = 'api' AND active = 0 AND ended_at < ${time} LIMIT 200) RETURNING id`)
  }

  get(id: string): One<Detail> {
    return one(this.sql<Detail>`SELECT ${this.sql.literal(detail)} FROM poller_polls WHERE id = ${id}`)
  }

  /** The file's polls if `ofFile`, and those with these ids. */
  definitions(ids: ReadonlyArray<string>, ofFile: boolean): Rows<Definition & Pick<Claimed, "outcome">> {
    const { sql } = this
    return all(sql<Claimed>`SELECT id, source, kind, target, spec, outcome FROM poller_polls
      WHERE ${this.among(ids)} ${sql.literal(ofFile ? "OR source = 'file'" : "")}`)
  }

  list(page: Page): Rows<Row> {
    const { sql } = this
    const filter = page.state ? sql`AND ${sql.literal(state)} = ${page.state}` : sql.literal("")
    return all(sql<Row>`SELECT ${sql.literal(row)} FROM poller_polls WHERE id > ${page.after ?? ""} ${filter}
      ORDER BY id LIMIT ${page.limit}`)
  }

  counts(): Effect.Effect<Partial<Record<State, number>>, SqlError> {
    const { sql } = this
    return Effect.map(
      all(
        sql<{ state: State; n: Big }>`SELECT ${sql.literal(state)} AS state, count(*) AS n FROM poller_polls GROUP BY 1`
      ),
      (rows) => Object.fromEntries(rows.map(({ state, n }) => [state, Number(n)]))
    )
  }

  lines(id: string, after: number, limit: number): Rows<{ readonly seq: Big; readonly line: string }> {
    return all(this.sql<{ seq: Big; line: string }>`SELECT seq, line FROM poller_events
      WHERE poll = ${id} AND seq > ${after} ORDER BY seq LIMIT ${limit}`)
  }

  /** What should be running in a lane, or only that one of them. */
  active(lane: number, id: string | undefined): Rows<{ id: string; lease: string | null; paused: number }> {
    const { sql } = this
    const which = id === undefined ? sql`lane = ${lane}` : sql`id = ${id}`
    return all(sql<Claimed>`SELECT id, lease, paused FROM poller_polls WHERE ${which} AND active = 1`)
  }

  /** Gives each poll a new lease, which voids the writes of whoever ran it before. */
  claim(lane: number, ids: ReadonlyArray<string>): Rows<Claimed> {
    const { sql } = this
    return all(sql<Claimed>`UPDATE poller_polls SET lease = ${crypto.randomUUID()} || id, step = 0
      WHERE ${this.among(ids)} AND active = 1 AND ${this.holds(lane)} RETURNING ${sql.literal(stored)}`)
  }

  ping(): Rows<unknown> {
    return patient(2)(this.sql`SELECT version FROM poller_format`)
  }

  private among(ids: ReadonlyArray<string>): Fragment {
    const rows = ids.map((id) => [id])
    return this.sql`id IN (SELECT ${text(0)} FROM ${table(this.sql, rows)})`
  }
}
