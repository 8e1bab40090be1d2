/** One run of a destination, in a fiber of its own, so that it outlives an attempt that is cut. */

import * as Fiber from "effect/Fiber"
import type * as Sink from "effect/Sink"
import * as Stream from "effect/Stream"
import * as Effect from "#effect/Effect"
import type { Fatal } from "../../errors.js"

/** Takes a result's bytes. It is run afresh whenever a download starts over, and the run that ends has the result. */
export type Destination = Sink.Sink<unknown, Uint8Array, unknown, Fatal>

export interface Outlet {
  /** Empties `chunks` into the destination in one step, which no interrupt can split, and waits until it wants more. */
  readonly drain: (chunks: Array<Uint8Array>) => Effect.Effect<void, Fatal>
  /** Tells the destination that it has all the bytes, and waits for it to finish. */
  readonly end: Effect.Effect<void, Fatal>
  /** Interrupts the destination, and gives it 5 seconds to tidy up. */
  readonly abandon: Effect.Effect<void>
}

export const openOutlet = (destination: Destination): Effect.Effect<Outlet> =>
  Effect.suspend(() => {
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>()
    const writer = writable.getWriter()
    const source = Stream.orDie(Stream.fromReadableStream({ evaluate: () => readable, onError: (error) => error }))
    // Once the destination has stopped, a write must fail and not wait.
    const refuseMore = Effect.sync(() => void readable.cancel().catch(() => {}))
    const running = Effect.ensuring(Effect.interruptible(Stream.run(source, destination)), refuseMore)
    return Effect.map(Effect.forkDaemon(running), (fiber) => {
      const outcome = Effect.asVoid(Fiber.join(fiber))
      const stopped = Effect.zipRight(Effect.forkDaemon(Fiber.interrupt(fiber)), Fiber.await(fiber))
      return {
        drain: (chunks) =>
          Effect.catchAll(
            Effect.asVoid(Effect.tryPromise(() => Promise.all(chunks.splice(0).map((chunk) => writer.write(chunk))))),
            () => outcome
          ),
        end: Effect.zipRight(Effect.ignore(Effect.tryPromise(() => writer.close())), outcome),
        abandon: Effect.asVoid(Effect.timeoutOption(Effect.interruptible(stopped), "5 seconds"))
      }
    })
  })
