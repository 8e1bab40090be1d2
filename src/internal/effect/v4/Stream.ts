import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"

export * from "effect/Stream"
export { unwrap as unwrapScoped } from "effect/Stream"

export const mapConcat = <A, E, R, B>(
  stream: Stream.Stream<A, E, R>,
  f: (a: A) => Iterable<B>
): Stream.Stream<B, E, R> => Stream.flattenIterable(Stream.map(stream, f))

export const fromNext = <A, E, R>(next: Effect.Effect<Option.Option<A>, E, R>): Stream.Stream<A, E, R> =>
  Stream.unfold(undefined, () =>
    Effect.map(next, (element) => (Option.isSome(element) ? ([element.value, undefined] as const) : undefined))
  )

export const toNext = <A, E, R>(
  stream: Stream.Stream<A, E, R>
): Effect.Effect<Effect.Effect<Option.Option<Iterable<A>>, E, R>, never, R | Scope> =>
  Effect.map(Stream.toPull(stream), (pull) =>
    Effect.catch(Effect.asSome(pull), (end) => (Cause.isDone(end) ? Effect.succeedNone : Effect.fail(end)))
  )
