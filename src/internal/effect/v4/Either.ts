import * as Result from "effect/Result"

export {
  all,
  fail as left,
  flatMap,
  gen,
  getOrElse,
  getOrNull,
  getOrUndefined,
  isFailure as isLeft,
  isSuccess as isRight,
  map,
  mapError as mapLeft,
  type Result as Either,
  succeed as right,
  try
} from "effect/Result"

export const rightOf = <A, E>(result: Result.Success<A, E>): A => result.success
export const leftOf = <A, E>(result: Result.Failure<A, E>): E => result.failure

export const mapBoth = <A, E, B, E2>(
  result: Result.Result<A, E>,
  { onLeft, onRight }: { readonly onLeft: (error: E) => E2; readonly onRight: (value: A) => B }
): Result.Result<B, E2> => Result.mapBoth(result, { onFailure: onLeft, onSuccess: onRight })
