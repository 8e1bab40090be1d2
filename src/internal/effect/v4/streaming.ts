import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"

export { unwrap as scopedSink } from "effect/Sink"
export { catch as recoverStream } from "effect/Stream"

export const pushed = <A, E, R>(
  bufferSize: number,
  source: (emit: (value: A) => void) => Effect.Effect<void, E, R>
): Stream.Stream<A, E, R> =>
  Stream.callback<A, E, R>(
    (queue) =>
      Effect.andThen(
        source((value) => Queue.offerUnsafe(queue, value)),
        Queue.end(queue)
      ),
    { bufferSize, strategy: "sliding" }
  )
