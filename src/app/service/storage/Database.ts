/** Helpers for statements that run on both databases. */
import type { SqlClient } from "@effect/sql/SqlClient"
import { SqlError } from "@effect/sql/SqlError"
import { type Fragment, unsafeFragment } from "@effect/sql/Statement"
import * as Effect from "effect/Effect"
import { describe } from "../../../internal/text.js"

/** Any number of rows as one parameter. `text` and `number` read its columns. */
export const table = (sql: SqlClient, rows: ReadonlyArray<ReadonlyArray<unknown>>): Fragment => {
  const each = sql.onDialectOrElse({ pg: () => "jsonb_array_elements", orElse: () => "json_each" })
  return sql`${sql.literal(each)}(${JSON.stringify(rows)}) AS given`
}

export const text = (column: number): Fragment => unsafeFragment(`(given.value ->> ${column})`)

export const number = (column: number): Fragment => unsafeFragment(`CAST(given.value ->> ${column} AS BIGINT)`)

/** The driver's own words. They hold no password, and no value of a row. */
export const reasonOf = ({ cause }: SqlError): string => {
  const reason = describe(cause instanceof AggregateError ? cause.errors[0] : cause)
  return reason === "database is locked" ? "it is in use by another process" : reason
}

/** Gives up on a database that has gone silent. A statement may still take effect afterwards. */
export const patient =
  (seconds: number) =>
  <A, R>(statement: Effect.Effect<A, SqlError, R>): Effect.Effect<A, SqlError, R> =>
    Effect.timeoutFail(Effect.disconnect(statement), {
      duration: seconds * 1000,
      onTimeout: () => new SqlError({ cause: new Error(`no answer within ${seconds}s`) })
    })
