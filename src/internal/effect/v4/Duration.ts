export * from "effect/Duration"
export { fromInput as decodeUnknown, type Input as DurationInput } from "effect/Duration"
