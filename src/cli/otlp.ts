import type * as Effect from "effect/Effect"
import type { Env } from "../spec/variables.js"
export const withOtlp = <A, E>(program: Effect.Effect<A, E>, _: Env): Effect.Effect<A, E> => program
