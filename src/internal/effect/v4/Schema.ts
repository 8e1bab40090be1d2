export * from "effect/Schema"
export { decodeUnknownResult as decodeUnknownEither, Natural as NonNegativeInt } from "effect/Schema"
