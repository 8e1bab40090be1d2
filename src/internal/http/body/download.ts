import type * as HttpClientError from "@effect/platform/HttpClientError"
import type * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Sink from "effect/Sink"
import * as Stream from "effect/Stream"
import type { Fatal } from "../../errors.js"
import { concat } from "./bytes.js"

/** Takes a result's bytes. It is run afresh for each try, and the last run that ends is the result. */
export type Destination = Sink.Sink<unknown, Uint8Array, unknown, Fatal>

/**
 * Whether a body is a status or the result shows only when it has been read. So one of up to `held` bytes is returned,
 * and a longer one, which can only be the result, is streamed to the destination instead, unless that refuses it.
 */
export const readOrSpill = <E>(
  response: HttpClientResponse.HttpClientResponse,
  held: number,
  destination: Effect.Effect<Destination, E>,
  alive: () => void
): Effect.Effect<Uint8Array | "spilled", HttpClientError.ResponseError | Fatal | E> =>
  Effect.scoped(
    Effect.gen(function* () {
      const body = Stream.catchSome(response.stream, (error) =>
        error.reason === "EmptyBody" ? Option.some(Stream.empty) : Option.none()
      )
      const pull = Effect.tap(yield* Stream.toPull(body), alive)
      const chunks: Array<Uint8Array> = []
      for (let size = 0; size <= held; ) {
        const next = yield* Effect.catchAll(
          Effect.asSome(pull),
          Option.match({ onNone: () => Effect.succeedNone, onSome: Effect.fail })
        )
        if (Option.isNone(next)) return concat(chunks)
        for (const chunk of next.value) {
          chunks.push(chunk)
          size += chunk.length
        }
      }
      // A destination that is slow to finish, such as a pipe, is no silence of the server's, and must not get it twice.
      const patience = Effect.forkScoped(Effect.forever(Effect.delay(Effect.sync(alive), "100 millis")))
      const whole = Stream.fromChunk(Chunk.unsafeFromArray(chunks)).pipe(
        Stream.concat(Stream.repeatEffectChunkOption(pull)),
        Stream.concat(Stream.execute(patience))
      )
      yield* Stream.run(whole, yield* destination)
      return "spilled"
    })
  )
