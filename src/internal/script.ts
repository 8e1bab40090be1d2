import * as Effect from "effect/Effect"

/** Gives the steps in order, and then the last one for ever. */
export const script = <A>(steps: ReadonlyArray<A>): Effect.Effect<A> => {
  let at = 0
  return Effect.suspend(() => {
    for (const step of steps.slice(Math.min(at++, steps.length - 1))) return Effect.succeed(step)
    return Effect.die(new Error("a script needs at least one step"))
  })
}
