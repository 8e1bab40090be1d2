/**
 * Runs the stored polls. Each lane is an entity with a shard of its own, so `@effect/cluster` decides which worker has
 * it. A message only tells a lane to look at the database now; one that is lost is made up for by the lane's next sweep.
 */
import * as Entity from "@effect/cluster/Entity"
import { EntityId } from "@effect/cluster/EntityId"
import { Sharding } from "@effect/cluster/Sharding"
import * as Rpc from "@effect/rpc/Rpc"
import * as Array from "effect/Array"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import { laneOf, lanes } from "../storage/format.js"
import { Lanes } from "./Lanes.js"

/** Brings one poll in line with the database, and tells whether it could. With no id it only opens the lane. */
const Sync = Rpc.make("Sync", {
  payload: { id: Schema.optional(Schema.String), wake: Schema.optional(Schema.Boolean) },
  success: Schema.Boolean
})

const Lane = Entity.make("Lane", [Sync])

export class Engine extends Effect.Service<Engine>()("poller/Engine", {
  scoped: Effect.gen(function* () {
    const sharding = yield* Sharding
    const { open } = yield* Lanes
    const scope = yield* Effect.scope
    const client = yield* Lane.client

    /** A name that the cluster hashes to the lane's own shard. */
    const nameOf = (lane: number, salt = 0): string =>
      sharding.getShardId(EntityId.make(`${lane}/${salt}`), "default").id === lane + 1
        ? `${lane}/${salt}`
        : nameOf(lane, salt + 1)
    const names = Array.makeBy(lanes, (lane) => nameOf(lane))

    const send = (name: string, message: Rpc.Payload<typeof Sync>): Effect.Effect<boolean> =>
      Effect.catchAllCause(Effect.timeout(client(name).Sync(message), "30 seconds"), () => Effect.succeed(false))

    const handlers = Effect.gen(function* () {
      const sync = yield* open(names.indexOf((yield* Entity.CurrentAddress).entityId), sharding.isShutdown)
      return Lane.of({
        Sync: ({ payload: { id, wake } }) => (id === undefined ? Effect.succeed(true) : sync(id, wake))
      })
    })

    // A singleton lives on the same shard as the entity of its name, so it opens the lane wherever that shard goes.
    const keepOpen = (name: string) =>
      sharding.registerSingleton(
        name,
        Effect.forever(Effect.flatMap(send(name, {}), (isOpen) => Effect.sleep(isOpen ? "10 seconds" : "1 second")))
      )

    const tell = (id: string, wake?: boolean): Effect.Effect<boolean> =>
      Effect.forkIn(Effect.interruptible(send(Array.unsafeGet(names, laneOf(id)), { id, wake })), scope).pipe(
        Effect.flatMap(Fiber.join),
        Effect.timeoutTo({ duration: "3 seconds", onSuccess: (synced) => synced, onTimeout: () => false })
      )

    return {
      /** Starts this worker's share of the polls, and drains them when the scope closes. */
      start: Effect.zipRight(
        sharding.registerEntity(Lane, handlers, { maxIdleTime: Infinity, concurrency: "unbounded" }),
        Effect.forEach(names, keepOpen, { discard: true })
      ),
      /** Tells a poll's worker that it has changed, or to poll now. False if that worker did not answer in time. */
      tell
    }
  })
}) {}
