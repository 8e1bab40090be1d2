/** One worker on a SQLite file. */
import * as RunnerStorage from "@effect/cluster/RunnerStorage"
import * as Runners from "@effect/cluster/Runners"
import * as Sharding from "@effect/cluster/Sharding"
import { SqlClient } from "@effect/sql/SqlClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Scope } from "effect/Scope"
import { printable } from "../../../internal/text.js"
import { type Invalid, invalid } from "../../config/option.js"
import { prepareTables } from "../storage/format.js"
import { Polls } from "../storage/Polls.js"
import { reasonOf } from "../storage/Database.js"
import * as Sqlite from "../storage/sqlite.js"
import { type Backend, tuning } from "./tuning.js"

export const single = (path: string): Effect.Effect<Backend, Invalid, Scope> =>
  Sharding.layer.pipe(
    Layer.provide([Runners.layerNoop, RunnerStorage.layerMemory]),
    Layer.provide([tuning(), Layer.effectDiscard(prepareTables)]),
    Layer.provideMerge(Sqlite.layer(path)),
    Layer.build,
    Effect.mapBoth({
      onFailure: (error) => invalid(`Cannot open ${printable(path)}`, reasonOf(error)),
      onSuccess: (context) => {
        const sql = Context.get(context, SqlClient)
        return { context, polls: new Polls(sql, () => sql.literal("TRUE")) }
      }
    })
  )
