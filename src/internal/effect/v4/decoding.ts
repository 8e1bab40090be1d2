import * as Effect from "effect/Effect"
import type { Decoder } from "effect/Schema"
import { makeFormatterStandardSchemaV1 } from "effect/SchemaIssue"
import { decodeUnknownEffect } from "effect/SchemaParser"

export interface EffectSchema<A, R> {
  readonly Type: A
  readonly DecodingServices: R
  readonly ast: object
}

type Issues = ReturnType<ReturnType<typeof makeFormatterStandardSchemaV1>>["issues"]

export const isSchema = (schema: object): schema is Decoder<unknown, unknown> => "~effect/Schema/Schema" in schema

export const decodeWith = (
  schema: Decoder<unknown, unknown>
): ((input: unknown) => Effect.Effect<unknown, Issues, unknown>) => {
  const decode = decodeUnknownEffect(schema, { reportInput: true })
  const format = makeFormatterStandardSchemaV1()
  return (input) => Effect.mapError(decode(input), (issue) => format(issue).issues)
}
