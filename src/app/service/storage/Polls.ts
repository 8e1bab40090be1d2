/** The stored polls. They are the truth: workers follow them, and the API answers from them alone. */
import type { SqlError } from "@effect/sql/SqlError"
import type { Fragment } from "@effect/sql/Statement"
import * as Effect from "effect/Effect"
import type { Outcome } from "../../../Event.js"
import { all, type Big, Database, number, type One, one, type Rows, table, text, within } from "./Database.js"
import { type Extent, extent } from "./EventLog.js"
import { type Definition, type Health, laneOf, type State, summaryOf } from "./format.js"
import type { Past } from "./uptime.js"

/** What may be shown of a poll. A job that has ended comes with what decides whether it may run again. */
export interface Row extends Omit<Definition, "spec"> {
  readonly state: State
  readonly outcome: Outcome | null
  readonly failing: number
  readonly summary: string | null
  readonly created_at: Big
  readonly ended_at: Big | null
  readonly job_spec: string | null
  readonly job_checkpoint: string | null
}

/** `line` is its result, or else its latest line. */
export interface Detail extends Row {
  readonly line: string | null
}

/** A poll that this worker has taken up. */
export interface Claimed extends Definition, Extent, Pick<Row, "outcome" | "summary" | "ended_at"> {
  readonly paused: number
  readonly lease: string
  readonly checkpoint: string | null
  readonly uptime: string | null
  readonly result: string | null
}

export interface Active {
  readonly id: string
  readonly lease: string | null
  readonly paused: number
}

export interface Monitor {
  readonly id: string
  readonly health: Health
  readonly latency_ms: Big
}

export interface Counts {
  readonly counts: Partial<Record<State, number>>
  readonly failing: number
}

export interface Page {
  readonly after?: string | undefined
  readonly state?: State | undefined
  readonly q?: string | undefined
  readonly failing?: boolean | undefined
  readonly limit: number
}

const stateOf = "COALESCE(outcome, CASE paused WHEN 1 THEN 'paused' ELSE 'running' END)"
const ofEndedJob = (column: string): string =>
  `CASE WHEN kind = 'job' AND outcome IS NOT NULL THEN ${column} END AS job_${column}`

export class Polls extends Effect.Service<Polls>()("poller/Polls", {
  effect: Effect.gen(function* () {
    const { sql, holds } = yield* Database
    const clock = yield* Effect.clock
    const now = (): number => clock.unsafeCurrentTimeMillis()

    const row = sql.literal(`id, source, kind, target, health, ${stateOf} AS state, outcome, failing, summary,
      created_at, ended_at, ${ofEndedJob("spec")}, ${ofEndedJob("checkpoint")}`)

    const among = (ids: ReadonlyArray<string>): Fragment => {
      const rows = ids.map((id) => [id])
      return sql`id IN (SELECT ${text(0)} FROM ${table(sql, rows)})`
    }

    /** Voids the lease, and leaves word for the next run to take a new deadline. */
    const runAgain = (after: Outcome | null): Fragment =>
      sql`summary = ${JSON.stringify({ ...summaryOf(null), restarted: { after } })}, active = 1, lease = NULL,
        outcome = NULL, ended_at = NULL, result = NULL, failing = 0`

    return {
      /** Gives nothing if the id is taken, or there are `most` polls already. */
      create: ({ id, source, kind, target, spec, health }: Definition, most: number): One<Row> =>
        one(sql<Row>`INSERT INTO poller_polls (id, source, kind, target, spec, health, lane, created_at)
          SELECT ${id}, ${source}, ${kind}, ${target}, ${spec}, ${health}, ${laneOf(id)}, ${now()}
          WHERE (SELECT count(*) FROM poller_polls) < ${most}
          ON CONFLICT DO NOTHING RETURNING ${row}`),

      /** Stores those whose ids are free, however many polls there are. */
      createAll: (polls: ReadonlyArray<Definition>): Rows<unknown> => {
        const rows = polls.map(({ id, source, kind, target, spec, health }) => [
          id,
          source,
          kind,
          target,
          spec,
          health,
          laneOf(id)
        ])
        return all(sql`INSERT INTO poller_polls (id, source, kind, target, spec, health, lane, created_at)
          SELECT ${text(0)}, ${text(1)}, ${text(2)}, ${text(3)}, ${text(4)}, ${text(5)}, ${number(6)}, ${now()}
          FROM ${table(sql, rows)} WHERE TRUE ON CONFLICT DO NOTHING`)
      },

      /** Changes the definition and nothing else. */
      amend: ({ id, kind, target, spec }: Definition): Rows<unknown> =>
        all(sql`UPDATE poller_polls SET kind = ${kind}, target = ${target}, spec = ${spec} WHERE id = ${id}`),

      /** Starts the poll again under a new definition, with or without its place. A second worker's call does nothing. */
      redefine: (poll: Definition, after: Outcome | null, keepPlace: boolean): Rows<unknown> => {
        const { id, kind, target, spec, health } = poll
        const place = keepPlace ? sql`checkpoint` : null
        const history =
          keepPlace && health !== null
            ? sql`health = COALESCE(health, ${health})`
            : sql`health = ${health}, uptime = NULL`
        return all(sql`UPDATE poller_polls SET kind = ${kind}, target = ${target}, spec = ${spec}, checkpoint = ${place},
          first_created_at = COALESCE(first_created_at, created_at), created_at = ${now()}, ${history}, ${runAgain(after)}
          WHERE id = ${id} AND spec <> ${spec}`)
      },

      /** Runs an ended poll again from its place, unless it has changed since it was read. */
      restart: ({ id, outcome, ended_at }: Row): One<unknown> =>
        one(sql`UPDATE poller_polls SET paused = 0, ${runAgain(outcome)}
          WHERE id = ${id} AND outcome = ${outcome} AND ended_at = ${ended_at} RETURNING id`),

      /** Gives nothing if the poll has ended. */
      pause: (id: string, paused: boolean): One<Row> =>
        one(
          sql<Row>`UPDATE poller_polls SET paused = ${+paused} WHERE id = ${id} AND outcome IS NULL RETURNING ${row}`
        ),

      remove: (id: string): One<unknown> => one(sql`DELETE FROM poller_polls WHERE id = ${id} RETURNING id`),

      /** Forgets some of the API's polls that ended `age` ago. The file's stay, or the next start would run them again. */
      expire: (age: number): Rows<unknown> =>
        all(sql`DELETE FROM poller_polls WHERE id IN (SELECT id FROM poller_polls WHERE outcome IS NOT NULL
          AND source = 'api' AND active = 0 AND ended_at < ${Math.max(0, Math.floor(now() - age))} LIMIT 200) RETURNING id`),

      get: (id: string): One<Row> => one(sql<Row>`SELECT ${row} FROM poller_polls WHERE id = ${id}`),

      detail: (id: string): One<Detail> =>
        one(sql<Detail>`SELECT ${row}, COALESCE(result,
          (SELECT line FROM poller_events WHERE poll = ${id} ORDER BY seq DESC LIMIT 1)) AS line
          FROM poller_polls WHERE id = ${id}`),

      uptime: (id: string): One<Pick<Claimed, "health" | "uptime" | "ended_at">> =>
        one(sql<Claimed>`SELECT health, uptime, ended_at FROM poller_polls WHERE id = ${id}`),

      past: (id: string): Rows<Past> =>
        Effect.map(
          all(sql<{ series: Past["series"]; slot: number; record: string }>`
            SELECT series, slot, record FROM poller_history WHERE poll = ${id}`),
          (rows) => rows.map(({ series, slot, record }) => ({ series, slot, record: JSON.parse(record) }))
        ),

      /** The monitors that have a state and have not ended. */
      monitors: (): Rows<Monitor> =>
        all(
          sql<Monitor>`SELECT id, health, latency_ms FROM poller_polls WHERE health <> 'unknown' AND outcome IS NULL`
        ),

      /** The file's polls if `ofFile`, and those with these ids. */
      definitions: (ids: ReadonlyArray<string>, ofFile: boolean): Rows<Definition & Pick<Row, "outcome">> =>
        all(sql<Claimed>`SELECT id, source, kind, target, spec, health, outcome FROM poller_polls
          WHERE ${among(ids)} ${sql.literal(ofFile ? "OR source = 'file'" : "")}`),

      list: ({ after = "", state, failing, q, limit }: Page): Rows<Row> => {
        const pattern = `%${q?.replace(/[%_!]/g, "!$&")}%`
        const has = (column: string): Fragment => sql`lower(${sql(column)}) LIKE lower(${pattern}) ESCAPE '!'`
        const filters = [
          sql`id > ${after}`,
          ...(state ? [sql`${sql.literal(stateOf)} = ${state}`] : []),
          ...(failing === undefined ? [] : [sql`failing = ${+failing}`]),
          ...(q ? [sql.or([has("id"), has("target")])] : [])
        ]
        return all(sql<Row>`SELECT ${row} FROM poller_polls WHERE ${sql.and(filters)} ORDER BY id LIMIT ${limit}`)
      },

      counts: (): Effect.Effect<Counts, SqlError> =>
        Effect.map(
          all(sql<{ state: State; failing: number; n: Big }>`SELECT ${sql.literal(stateOf)} AS state, failing,
            count(*) AS n FROM poller_polls GROUP BY outcome, paused, failing`),
          (groups) =>
            groups.reduce<Counts>(
              ({ counts, failing }, { state, n, ...group }) => ({
                counts: { ...counts, [state]: (counts[state] ?? 0) + Number(n) },
                failing: failing + group.failing * Number(n)
              }),
              { counts: {}, failing: 0 }
            )
        ),

      /** What should be running in a lane, or only that one of them. */
      active: (lane: number, id?: string): Rows<Active> =>
        all(sql<Active>`SELECT id, lease, paused FROM poller_polls
          WHERE ${id === undefined ? sql`lane = ${lane}` : sql`id = ${id}`} AND active = 1`),

      summaries: (ids: ReadonlyArray<string>): Rows<Pick<Row, "id" | "summary">> =>
        all(sql<Row>`SELECT id, summary FROM poller_polls WHERE ${among(ids)}`),

      /** Gives each poll a new lease, which voids the writes of whoever ran it before. */
      claim: (lane: number, ids: ReadonlyArray<string>): Rows<Claimed> =>
        all(sql<Claimed>`UPDATE poller_polls SET lease = ${crypto.randomUUID()} || id, step = 0
          WHERE ${among(ids)} AND active = 1 AND ${holds(lane)}
          RETURNING id, source, kind, target, spec, health, outcome, summary, ended_at, paused, lease, checkpoint, uptime,
            result, ${sql.literal(extent)}`),

      ping: (): Rows<unknown> => within(2)(sql`SELECT version FROM poller_format`)
    }
  })
}) {}
