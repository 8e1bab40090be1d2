/** Decodes with a user's schema, and gives its faults as Standard Schema does. */
import * as Effect from "effect/Effect"
import * as ParseResult from "effect/ParseResult"
import type { Schema } from "effect/Schema"

/** A schema from `effect/Schema` or `@effect/schema`, by the shape that they share. */
export interface EffectSchema<A, R> {
  readonly Type: A
  readonly Context: R
  readonly ast: object
}

/** `@effect/schema` has a brand of its own, but the same syntax tree, which is all that decoding reads. */
export const isSchema = (schema: object): schema is Schema<unknown, unknown, unknown> => "ast" in schema

export const decodeWith = (
  schema: Schema<unknown, unknown, unknown>
): ((input: unknown) => Effect.Effect<unknown, ReadonlyArray<ParseResult.ArrayFormatterIssue>, unknown>) => {
  const decode = ParseResult.decodeUnknown(schema)
  return (input) =>
    Effect.catchAll(decode(input), (issue) =>
      Effect.flatMap(ParseResult.ArrayFormatter.formatIssue(issue), Effect.fail)
    )
}
