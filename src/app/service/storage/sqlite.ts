/** A thin `SqlClient` over one SQLite file. It has one connection, so it is not for transactions. */
import { closeSync, openSync } from "node:fs"
import { resolve } from "node:path"
import * as Reactivity from "@effect/experimental/Reactivity"
import * as SqlClient from "@effect/sql/SqlClient"
import { SqlError } from "@effect/sql/SqlError"
import * as Statement from "@effect/sql/Statement"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import type Database from "libsql"

// The exclusive lock keeps a second process from running the same polls, and dies with this one.
const settings = `PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
  PRAGMA foreign_keys = ON; PRAGMA journal_size_limit = 16000000; BEGIN EXCLUSIVE; COMMIT`

const attempt = <A>(run: () => A): Effect.Effect<A, SqlError> =>
  Effect.try({ try: run, catch: (cause) => new SqlError({ cause }) })

const open = (Driver: typeof Database, path: string): Database.Database => {
  // The file holds the polls' secrets. SQLite gives its log the same mode.
  closeSync(openSync(path, "a", 0o600))
  // An absolute path cannot be taken for one of libsql's URLs.
  const database = new Driver(resolve(path), { timeout: 1000 })
  database.exec(settings)
  return database
}

export const layer = (path: string): Layer.Layer<SqlClient.SqlClient, SqlError> =>
  Layer.scoped(
    SqlClient.SqlClient,
    Effect.gen(function* () {
      const driver = yield* Effect.tryPromise({
        try: () => import("libsql"),
        catch: () => new SqlError({ cause: new Error("the optional package libsql is not installed") })
      })
      const database = yield* Effect.acquireRelease(
        attempt(() => open(driver.default, path)),
        // After a clean stop the file alone is the whole database.
        (database) =>
          Effect.ignore(
            attempt(() => {
              database.exec("PRAGMA wal_checkpoint(TRUNCATE)")
              database.close()
            })
          )
      )
      const prepared = new Map<string, Database.Statement<Array<unknown>>>()
      const execute = (text: string, values: ReadonlyArray<unknown>): Effect.Effect<Array<unknown>, SqlError> =>
        attempt(() => {
          const statement = prepared.get(text) ?? database.prepare<Array<unknown>>(text)
          prepared.set(text, statement)
          return statement.all(values)
        })
      return yield* SqlClient.make({
        acquirer: Effect.succeed({
          execute,
          executeRaw: execute,
          executeUnprepared: execute,
          executeValues: (text, values) => Effect.map(execute(text, values), (rows) => rows.map(valuesOf)),
          executeStream: (text, values) => Stream.fromIterableEffect(execute(text, values))
        }),
        compiler: Statement.makeCompilerSqlite(),
        spanAttributes: []
      })
    })
  ).pipe(Layer.provide(Reactivity.layer))

const valuesOf = (row: unknown): ReadonlyArray<unknown> => Object.values(row ?? {})
