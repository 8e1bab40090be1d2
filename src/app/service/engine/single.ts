/** One worker on a SQLite file. */
import * as RunnerStorage from "@effect/cluster/RunnerStorage"
import * as Runners from "@effect/cluster/Runners"
import * as Sharding from "@effect/cluster/Sharding"
import * as Layer from "effect/Layer"
import { sqlite } from "../storage/sqlite.js"
import { type Backend, quietly, tuning } from "./tuning.js"

export const single = (path: string, backup?: string): Backend =>
  Sharding.layer.pipe(
    Layer.provide([Runners.layerNoop, RunnerStorage.layerMemory]),
    Layer.provide(tuning()),
    quietly,
    Layer.provideMerge(sqlite(path, backup))
  )
