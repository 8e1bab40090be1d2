import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"

export * from "effect/Effect"

/** An `Either` is an Effect here, but not in Effect 4. */
export const fromEither = <A, E>(either: Either.Either<A, E>): Effect.Effect<A, E> => either
