import * as Schema from "effect/Schema"

export type { Schema as Codec } from "effect/Schema"
export * from "effect/Schema"

export const Literals = <const L extends readonly [string, ...Array<string>]>(literals: L): Schema.Literal<[...L]> =>
  Schema.Literal<[...L]>(...literals)
