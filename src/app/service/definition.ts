/** What a stored definition says. */
import { isDeepStrictEqual } from "node:util"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import { parseJson } from "../../internal/http/body/json.js"
import { type Invalid, kinds } from "../config/option.js"
import { decodePoll, type Poll } from "../config/pollSpec.js"
import type { Definition } from "./storage/format.js"

export const jsonOf = (spec: string): Readonly<Record<string, unknown>> => {
  const json = Either.getOrNull(parseJson(spec))
  return Predicate.isRecord(json) ? json : {}
}

export const pollOf = ({ spec, source }: Definition): Either.Either<Poll, Invalid> =>
  decodePoll(jsonOf(spec), source === "api" ? "api" : "local")

/** The order of keys does not count. */
export const isSame = (a: Definition, b: Definition): boolean =>
  a.spec === b.spec || isDeepStrictEqual(jsonOf(a.spec), jsonOf(b.spec))

const work = [
  ...kinds,
  "method",
  "data",
  "idempotencyKey",
  "nextUrl",
  "nextPage",
  "items",
  "id",
  "cursor",
  "startCursor"
]

/** Whether one's operation, cursor and seen ids are good for the other. */
export const isSameWork = (a: Definition, b: Definition): boolean => {
  const [first, second] = [jsonOf(a.spec), jsonOf(b.spec)]
  return work.every((key) => isDeepStrictEqual(first[key], second[key]))
}
