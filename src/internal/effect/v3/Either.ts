import type * as Either from "effect/Either"

export * from "effect/Either"

/** Effect 4 has other names for the fields, so they are read through these. */
export const rightOf = <A, E>(either: Either.Right<E, A>): A => either.right
export const leftOf = <A, E>(either: Either.Left<E, A>): E => either.left
