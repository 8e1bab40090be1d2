import * as Exit from "effect/Exit"
import type * as Option from "effect/Option"
import type { Codec } from "effect/Schema"
import { decodeUnknownExit } from "effect/SchemaParser"

export { encodeSync } from "effect/SchemaParser"

export const decodeUnknownOption =
  <A, I>(schema: Codec<A, I>) =>
  (input: unknown): Option.Option<A> =>
    Exit.getSuccess(decodeUnknownExit(schema)(input))
