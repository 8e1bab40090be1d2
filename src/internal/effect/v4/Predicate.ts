export * from "effect/Predicate"
export { isObject as isRecord } from "effect/Predicate"
