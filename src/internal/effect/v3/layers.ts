export { Tag } from "effect/Context"
export { scopedContext } from "effect/Layer"
