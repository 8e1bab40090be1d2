/** How `@effect/cluster` is tuned, on either database. */
import * as MessageStorage from "@effect/cluster/MessageStorage"
import * as RunnerHealth from "@effect/cluster/RunnerHealth"
import type { Sharding } from "@effect/cluster/Sharding"
import * as ShardingConfig from "@effect/cluster/ShardingConfig"
import * as FiberRef from "effect/FiberRef"
import * as Layer from "effect/Layer"
import * as LogLevel from "effect/LogLevel"
import type { Invalid } from "../../config/option.js"
import type { Settings } from "../Settings.js"
import type { Database } from "../storage/Database.js"
import { lanes } from "../storage/format.js"

/** An open database, and a place among its workers. */
export type Backend = Layer.Layer<Database | Sharding, Invalid, Settings>

/** Below errors, the cluster logs what is routine, such as having no workers while the last one stops. */
export const quietly = <A, E, R>(layer: Layer.Layer<A, E, R>): Layer.Layer<A, E, R> =>
  Layer.locally(layer, FiberRef.currentMinimumLogLevel, LogLevel.Error)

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
