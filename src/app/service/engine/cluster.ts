/** One worker of many on PostgreSQL. */
import { hostname } from "node:os"
import * as RunnerAddress from "@effect/cluster/RunnerAddress"
import * as ShardId from "@effect/cluster/ShardId"
import * as SocketRunner from "@effect/cluster/SocketRunner"
import * as SqlRunnerStorage from "@effect/cluster/SqlRunnerStorage"
import * as NodeClusterSocket from "@effect/platform-node/NodeClusterSocket"
import * as RpcSerialization from "@effect/rpc/RpcSerialization"
import { SqlClient } from "@effect/sql/SqlClient"
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type { Scope } from "effect/Scope"
import { describe } from "../../../internal/text.js"
import { type Invalid, invalid } from "../../config/option.js"
import { prepareTables } from "../storage/format.js"
import { Polls } from "../storage/Polls.js"
import { reasonOf } from "../storage/Database.js"
import { type Backend, tuning } from "./tuning.js"

/** Of workers that make a table at the same moment, all but one fail, and then find it there. */
const racing = Schedule.intersect(Schedule.jittered(Schedule.spaced("100 millis")), Schedule.recurs(8))

export const cluster = (
  url: string,
  { host, port }: { readonly host: string; readonly port: number }
): Effect.Effect<Backend, Invalid, Scope> => {
  const address = RunnerAddress.make(/^(0\.0\.0\.0|::)$/.test(host) ? hostname() : host, port)
  const runnerListenAddress = Option.some(RunnerAddress.make(host, port))
  return SocketRunner.layer.pipe(
    Layer.provide([NodeClusterSocket.layerSocketServer, NodeClusterSocket.layerClientProtocol]),
    Layer.provide([
      RpcSerialization.layerNdjson,
      Layer.retry(SqlRunnerStorage.layerWith({ prefix: "poller" }), racing)
    ]),
    Layer.provide([
      tuning({ runnerAddress: Option.some(address), runnerListenAddress }),
      Layer.effectDiscard(Effect.retry(prepareTables, racing))
    ]),
    Layer.provideMerge(
      PgClient.layer({ url: Redacted.make(url), applicationName: "poller", connectTimeout: "5 seconds" })
    ),
    Layer.build,
    Effect.mapBoth({
      onFailure: (error) =>
        error._tag === "SqlError"
          ? invalid("Cannot open the PostgreSQL database", reasonOf(error))
          : invalid("--cluster-listen", describe(error.cause)),
      onSuccess: (context) => {
        const sql = Context.get(context, SqlClient)
        // A worker that thaws believes for a moment that its lanes are still its own. The table of locks knows better.
        const polls = new Polls(
          sql,
          (lane) => sql`EXISTS (SELECT 1 FROM poller_locks
            WHERE shard_id = ${ShardId.make("default", lane + 1).toString()} AND address = ${`${address.host}:${port}`})`
        )
        return { context, polls }
      }
    })
  )
}
