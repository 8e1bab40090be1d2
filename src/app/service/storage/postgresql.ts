/** The database on a PostgreSQL server, which many workers share. */
import * as Reactivity from "@effect/experimental/Reactivity"
import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type { Scope } from "effect/Scope"
import type { Invalid } from "../../config/option.js"
import type { Env } from "../../config/variables.js"
import { type Batch, reasonOf, sqlError } from "./Database.js"
import { migrate } from "./migrations.js"
import { type Ssl, waysOf } from "./sslMode.js"

/** Of workers that make a table at the same moment, all but one fail, and then find it there. */
export const racing = Schedule.intersect(Schedule.jittered(Schedule.spaced("100 millis")), Schedule.recurs(8))

const connect = (url: string, ssl: Ssl): Effect.Effect<SqlClient, SqlError, Scope> =>
  Effect.provideServiceEffect(
    PgClient.make({ url: Redacted.make(url), ssl, applicationName: "poller", connectTimeout: "5 seconds" }),
    Reactivity.Reactivity,
    Reactivity.make
  )

/** Of two refusals, either may be the one that matters. */
const both = (first: SqlError, second: SqlError): string => [...new Set([first, second].map(reasonOf))].join("; ")

/** Connects in the first way that the URL's `sslmode` allows and the server takes, and brings the tables up to date. */
export const openPostgres = (
  given: string,
  env: Env
): Effect.Effect<{ readonly sql: SqlClient; readonly batch: Batch }, SqlError | Invalid, Scope> =>
  Effect.gen(function* () {
    const { url, ways, strict } = yield* waysOf(given, env)
    const [first, second] = ways
    const sql = yield* Effect.catchAll(connect(url, first), (error) =>
      second === undefined ? error : Effect.mapError(connect(url, second), (next) => sqlError(both(error, next)))
    )
    if (strict) {
      yield* Effect.catchAll(Effect.scoped(connect(url, strict)), (error) =>
        Effect.logWarning(
          `sslmode=require accepts a certificate that it cannot verify (${reasonOf(error)}), so others could pose as the database. To refuse them, use sslmode=verify-full, with sslrootcert=FILE for a private authority`
        )
      )
    }
    const batch: Batch = (statements) => Effect.map(Effect.all(statements), (results) => results.at(-1) ?? [])
    yield* Effect.retry(
      migrate(sql, (statements) => sql.withTransaction(batch(statements))),
      racing
    )
    return { sql, batch }
  })
