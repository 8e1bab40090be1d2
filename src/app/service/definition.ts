/** From a poll's JSON to what is stored, and to a task. */
import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import * as Record from "effect/Record"
import type { Scope } from "effect/Scope"
import { parseJson, stringifyJson } from "../../internal/http/body/json.js"
import { type Invalid, invalid, kinds } from "../config/option.js"
import { decodePoll, type Poll } from "../config/pollSpec.js"
import type { Env } from "../config/variables.js"
import { prepare } from "../kinds/kindTable.js"
import { makeHost } from "../task/host.js"
import type { Task } from "../task/prepare.js"
import { checkOrigins, confine, type Origins } from "./origins.js"
import type { Definition } from "./storage/format.js"

type Source = Definition["source"]

/** Makes a poll with one target ready to run, with no more than its source may have. */
export type Prepare = (poll: Poll, source: Source) => Effect.Effect<Task, Invalid, Scope>

export const makePrepare = (env: Env, origins: Origins | undefined): Effect.Effect<Prepare, never, Scope> =>
  Effect.gen(function* () {
    const hosts = {
      file: yield* makeHost({ env }),
      api: yield* makeHost({
        env: Record.filter(env, (_, name) => /^(https?|no)_proxy$/i.test(name)),
        wrapClient: origins && confine(origins)
      })
    }
    return Effect.fnUntraced(function* (poll, source) {
      const { state, data } = poll.options
      if (state !== undefined) return yield* invalid(poll.where("state"), "the service keeps the state in its database")
      if (data === "@-") return yield* invalid(poll.where("data"), "the service has no standard input to read")
      // A URL that does not parse is better told so by `prepare`, which connects to nothing.
      const [task] = yield* prepare(poll, hosts[source])
      if (origins && source === "api") yield* checkOrigins(origins, poll)
      return task ?? (yield* invalid(poll.where(poll.kind), "has no target"))
    })
  })

/**
 * Checks a poll as fully as starting it would. That runs in a fiber which is not joined: it lengthens its fiber's
 * FiberRefs, and every fiber forked later would copy them.
 */
export const define = (prepare: Prepare, id: string, source: Source, poll: Poll): Effect.Effect<Definition, Invalid> =>
  Effect.fork(Effect.scoped(prepare(poll, source))).pipe(
    Effect.flatMap(Fiber.await),
    Effect.flatten,
    Effect.map(({ label }) => ({ id, source, kind: poll.kind, target: label, spec: stringifyJson(poll.json) }))
  )

const jsonOf = ({ spec }: Definition): Readonly<Record<string, unknown>> => {
  const json = Either.getOrNull(parseJson(spec))
  return Predicate.isRecord(json) ? json : {}
}

export const pollOf = (stored: Definition): Either.Either<Poll, Invalid> =>
  decodePoll(jsonOf(stored), stored.source === "api" ? "api" : "local")

/** The order of keys does not count. */
export const isSame = (a: Definition, b: Definition): boolean => isDeepStrictEqual(jsonOf(a), jsonOf(b))

const work = [...kinds, "method", "data", "idempotencyKey", "nextUrl", "items", "id", "cursor", "startCursor"]

/** Whether one's operation, cursor and seen ids are good for the other. */
export const isSameWork = (a: Definition, b: Definition): boolean => {
  const [first, second] = [jsonOf(a), jsonOf(b)]
  return work.every((key) => isDeepStrictEqual(first[key], second[key]))
}
