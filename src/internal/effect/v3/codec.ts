/** Runs a user's schema without the rest of `effect/Schema`, which would double the size of a bundle. */
export { decodeUnknownOption, encodeSync } from "effect/ParseResult"
