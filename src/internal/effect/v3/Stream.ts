import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"

export * from "effect/Stream"

/** Runs `next` each time that the consumer is ready for an element, until it gives none. */
export const fromNext = <A, E, R>(next: Effect.Effect<Option.Option<A>, E, R>): Stream.Stream<A, E, R> =>
  Stream.repeatEffectOption(
    Effect.flatMap(
      Effect.mapError(next, Option.some),
      Option.match({ onNone: () => Effect.fail(Option.none()), onSome: Effect.succeed })
    )
  )

/** An Effect that gives the stream's next elements each time that it is run, and none after the last. */
export const toNext = <A, E, R>(
  stream: Stream.Stream<A, E, R>
): Effect.Effect<Effect.Effect<Option.Option<Iterable<A>>, E, R>, never, R | Scope> =>
  Effect.map(Stream.toPull(stream), (pull) =>
    Effect.catchAll(Effect.asSome(pull), Option.match({ onNone: () => Effect.succeedNone, onSome: Effect.fail }))
  )
