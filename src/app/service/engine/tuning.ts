/** How `@effect/cluster` is tuned, on either database. */
import * as MessageStorage from "@effect/cluster/MessageStorage"
import * as RunnerHealth from "@effect/cluster/RunnerHealth"
import type { Sharding } from "@effect/cluster/Sharding"
import * as ShardingConfig from "@effect/cluster/ShardingConfig"
import type { SqlClient } from "@effect/sql/SqlClient"
import type * as Context from "effect/Context"
import * as Layer from "effect/Layer"
import { lanes } from "../storage/format.js"
import type { Polls } from "../storage/Polls.js"

/** A database that is open, and a place among its workers. */
export interface Backend {
  readonly polls: Polls
  readonly context: Context.Context<SqlClient | Sharding>
}

/**
 * No message is stored, as the polls' own rows say all there is to do. A worker is alive as long as it renews its locks,
 * which expire by time: PostgreSQL's advisory locks would stay with a frozen one.
 */
export const tuning = (
  addresses: Partial<Pick<ShardingConfig.ShardingConfig["Type"], "runnerAddress" | "runnerListenAddress">> = {}
): Layer.Layer<ShardingConfig.ShardingConfig | MessageStorage.MessageStorage | RunnerHealth.RunnerHealth> =>
  Layer.mergeAll(
    MessageStorage.layerNoop,
    RunnerHealth.layerNoop,
    ShardingConfig.layer({
      ...addresses,
      shardsPerGroup: lanes,
      shardLockDisableAdvisory: true,
      shardLockExpiration: "6 seconds",
      shardLockRefreshInterval: "2 seconds",
      refreshAssignmentsInterval: "500 millis",
      entityMessagePollInterval: "1 second",
      entityTerminationTimeout: "500 millis",
      simulateRemoteSerialization: false
    })
  )
