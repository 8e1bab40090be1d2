/**
 * Runs the stored polls. Each lane is an entity with a shard of its own, so `@effect/cluster` decides which worker has
 * it. A message only tells a lane to look at the database now; one that is lost is made up for by the next sweep.
 */
import * as Entity from "@effect/cluster/Entity"
import { EntityId } from "@effect/cluster/EntityId"
import { Sharding } from "@effect/cluster/Sharding"
import * as Rpc from "@effect/rpc/Rpc"
import * as Array from "effect/Array"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import type { Scope } from "effect/Scope"
import { laneOf, lanes } from "../storage/format.js"
import { Run, type Worker } from "./RunningPoll.js"

const sweep = "10 seconds"

/** Brings the lane, or one of its polls, in line with the database, and tells whether it could. */
const Sync = Rpc.make("Sync", {
  payload: { id: Schema.optional(Schema.String), wake: Schema.optional(Schema.Boolean) },
  success: Schema.Boolean
})

const Lane = Entity.make("Lane", [Sync])

export interface Engine {
  /** Starts this worker's share of the polls, and drains them when the scope closes. */
  readonly start: Effect.Effect<void, never, Scope>
  /** Tells a poll's worker that it has changed, or to poll now. False if that worker did not answer in time. */
  readonly tell: (id: string, wake?: boolean) => Effect.Effect<boolean>
}

const all = { concurrency: "unbounded", discard: true } as const

/** One lane's polls on this worker. Its shard moves on only once they have drained. */
const openLane = (
  worker: Worker,
  lane: number,
  isExiting: Effect.Effect<boolean>
): Effect.Effect<(id: string | undefined, wake: boolean | undefined) => Effect.Effect<boolean>, never, Scope> =>
  Effect.gen(function* () {
    const runs = new Map<string, Run>()
    yield* Effect.addFinalizer(
      Effect.fnUntraced(function* () {
        const exiting = yield* isExiting
        yield* Effect.forEach([...runs.values()], (run) => run.drain(exiting), all)
        yield* Effect.interruptible(Effect.timeoutOption(worker.journal.flushed, "1 second"))
      })
    )
    return (only, wake) =>
      Effect.gen(function* () {
        const rows = yield* worker.polls.active(lane, only)
        const leases = new Set(rows.map((row) => row.lease))
        const stale = [...runs.values()].filter((run) => (only ?? run.id) === run.id && !leases.has(run.lease))
        yield* Effect.forEach(stale, (run) => run.stop(), all)
        for (const row of rows) runs.get(row.id)?.pause(row.paused === 1)
        const missing = rows.map((row) => row.id).filter((id) => !runs.has(id))
        if (missing.length > 0) {
          // What an earlier run wrote during an outage must land before a new lease voids it.
          yield* worker.journal.flushed
          for (const stored of yield* worker.polls.claim(lane, missing)) {
            const run = new Run(worker, stored)
            runs.set(run.id, run)
            run.fiber.addObserver(() => runs.delete(run.id))
          }
        }
        const run = only === undefined ? undefined : runs.get(only)
        if (wake) run?.wake()
        // The deadline is stored with the first checkpoint, so a 201 waits for that.
        if (run) yield* Effect.timeoutOption(run.progress.begun.await, "1 second")
      }).pipe(Effect.isSuccess)
  })

export const makeEngine = (worker: Worker): Effect.Effect<Engine, never, Sharding | Scope> =>
  Effect.gen(function* () {
    const sharding = yield* Sharding
    const scope = yield* Effect.scope
    const client = yield* Lane.client
    const nameOf = (lane: number, salt = 0): string =>
      sharding.getShardId(EntityId.make(`${lane}/${salt}`), "default").id === lane + 1
        ? `${lane}/${salt}`
        : nameOf(lane, salt + 1)
    const names = Array.makeBy(lanes, (lane) => nameOf(lane))
    const send = (name: string, message: Rpc.Payload<typeof Sync>): Effect.Effect<boolean> =>
      Effect.catchAllCause(Effect.timeout(client(name).Sync(message), "30 seconds"), () => Effect.succeed(false))

    const handlers = Effect.gen(function* () {
      const sync = yield* openLane(worker, names.indexOf((yield* Entity.CurrentAddress).entityId), sharding.isShutdown)
      return Lane.of({ Sync: ({ payload }) => sync(payload.id, payload.wake) })
    })
    // A singleton lives on the same shard as the entity of its name, so it opens the lane wherever that shard goes.
    const keepOpen = (name: string): Effect.Effect<void, never, Scope> =>
      sharding.registerSingleton(
        name,
        Effect.forever(Effect.flatMap(send(name, {}), (synced) => Effect.sleep(synced ? sweep : "1 second")))
      )
    return {
      start: Effect.zipRight(
        sharding.registerEntity(Lane, handlers, { maxIdleTime: Infinity }),
        Effect.forEach(names, keepOpen, { discard: true })
      ),
      tell: (id, wake) =>
        Effect.forkIn(Effect.interruptible(send(Array.unsafeGet(names, laneOf(id)), { id, wake })), scope).pipe(
          Effect.flatMap(Fiber.join),
          Effect.timeoutTo({ duration: "3 seconds", onSuccess: (synced) => synced, onTimeout: () => false })
        )
    }
  })
