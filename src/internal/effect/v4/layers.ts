import * as Context from "effect/Context"

export { effectContext as scopedContext } from "effect/Layer"

export const Tag =
  <const Id extends string>(id: Id) =>
  <Self, Shape>(): Context.ServiceClass<Self, Id, Shape> =>
    Context.Service<Self, Shape>()(id)
