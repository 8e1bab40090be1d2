/** Streams that are pushed to, and sinks that hold a resource. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"

export { unwrapScoped as scopedSink } from "effect/Sink"
export { catchAll as recoverStream } from "effect/Stream"

/** What `source` emits, until it ends or fails. Only the newest `bufferSize` pushes wait for a slow reader. */
export const pushed = <A, E, R>(
  bufferSize: number,
  source: (emit: (value: A) => void) => Effect.Effect<void, E, R>
): Stream.Stream<A, E, R> =>
  Stream.asyncPush<A, E, R>(
    (emit) =>
      source((value) => emit.single(value)).pipe(
        Effect.matchCause({ onSuccess: () => emit.end(), onFailure: (cause) => emit.halt(cause) }),
        Effect.forkScoped
      ),
    { bufferSize, strategy: "sliding" }
  )
