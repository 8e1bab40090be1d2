/** What each route does. A change is stored first, and only then told to the poll's worker. */
import type * as HttpApi from "@effect/platform/HttpApi"
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { decodePoll } from "../../config/pollSpec.js"
import { define, isSame } from "../definition.js"
import type { Engine } from "../engine/Engine.js"
import type { Worker } from "../engine/RunningPoll.js"
import { page } from "../page/statusPage.js"
import type { Detail } from "../storage/Polls.js"
import { reasonOf } from "../storage/Database.js"
import { Api, description } from "./Api.js"
import { events } from "./eventStream.js"
import { metrics } from "./metrics.js"
import { readJson } from "./requestBody.js"
import { Change, type Problem, problem } from "./schemas.js"
import { detailOf, statusOf } from "./view.js"

const ask = <A>(query: Effect.Effect<A, SqlError>): Effect.Effect<A, Problem<503>> =>
  Effect.mapError(query, (error) => problem(503, `the database is unavailable: ${reasonOf(error)}`))

const absent = Effect.fail(problem(404, "no poll has this id"))

const isChange = Schema.is(Change, { onExcessProperty: "error" })

export const handlers = (
  { polls, journal, prepare }: Worker,
  engine: Engine,
  maxPolls: number
): Layer.Layer<HttpApi.Api> => {
  const find = (id: string): Effect.Effect<Detail, Problem<404> | Problem<503>> =>
    Effect.flatMap(ask(polls.get(id)), (poll) => (poll ? Effect.succeed(poll) : absent))

  const create = Effect.fnUntraced(function* (id: string, json: unknown) {
    const wanted = yield* Effect.mapError(
      Effect.flatMap(decodePoll(json, "api"), (poll) => define(prepare, id, "api", poll)),
      (error) => problem(400, error.message)
    )
    const created = yield* ask(polls.create(wanted, maxPolls))
    const [there] = created ? [wanted] : yield* ask(polls.definitions([id], false))
    if (!there) return yield* Effect.fail(problem(507, `there are ${maxPolls} polls, as many as --max-polls allows`))
    if (there.source === "file") return yield* Effect.fail(problem(409, "a poll in the service's file has this id"))
    if (!isSame(there, wanted)) return yield* Effect.fail(problem(409, "a different poll has this id; delete it first"))
    yield* engine.tell(id)
    const poll = yield* ask(polls.get(id))
    if (!poll) return yield* Effect.fail(problem(409, "the poll was deleted as soon as it was stored"))
    const headers = { location: `/polls/${encodeURIComponent(id)}` }
    return HttpServerResponse.unsafeJson(statusOf(poll), created ? { status: 201, headers } : {})
  })

  const change = Effect.fnUntraced(function* (id: string, json: unknown) {
    if (!isChange(json)) return yield* Effect.fail(problem(400, 'the body must be {"paused":true} or {"paused":false}'))
    const changed = yield* ask(polls.pause(id, json.paused))
    if (changed) yield* engine.tell(id)
    const poll = yield* find(id)
    return changed ? statusOf(poll) : yield* Effect.fail(problem(409, `the poll has ended: it is ${poll.state}`))
  })

  const wake = Effect.fnUntraced(function* (id: string) {
    const { state } = yield* find(id)
    if (state !== "running") return yield* Effect.fail(problem(409, `the poll is not running: it is ${state}`))
    if (!(yield* engine.tell(id, true))) return yield* Effect.fail(problem(503, "the poll's worker does not answer"))
  })

  const get = Effect.fnUntraced(function* (id: string) {
    const poll = yield* find(id)
    const [last] = yield* ask(polls.lines(id, Number(poll.latest) - 1, 1))
    return HttpServerResponse.text(detailOf(poll, last?.line), { contentType: "application/json" })
  })

  const pollRoutes = HttpApiBuilder.group(Api, "polls", (routes) =>
    routes
      .handle("list", ({ urlParams: { limit, ...from } }) =>
        Effect.zipWith(ask(polls.list({ ...from, limit: limit + 1 })), ask(polls.counts()), (rows, counts) => ({
          polls: rows.slice(0, limit).map(statusOf),
          next: rows.length > limit ? rows[limit - 1]?.id : undefined,
          counts
        }))
      )
      .handleRaw("create", ({ path, request }) => Effect.flatMap(readJson(request), (json) => create(path.id, json)))
      .handle("get", ({ path }) => get(path.id))
      .handle("events", ({ path, headers }) =>
        Effect.map(find(path.id), (poll) => events(polls, poll, headers["last-event-id"]))
      )
      .handleRaw("change", ({ path, request }) => Effect.flatMap(readJson(request), (json) => change(path.id, json)))
      .handle("wake", ({ path }) => wake(path.id))
      .handle("remove", ({ path }) =>
        Effect.flatMap(ask(polls.remove(path.id)), (removed) =>
          removed ? Effect.asVoid(engine.tell(path.id)) : absent
        )
      )
  )

  const serviceRoutes = HttpApiBuilder.group(Api, "service", (routes) =>
    routes
      .handle("page", () => Effect.succeed(page))
      .handle("description", () => Effect.sync(description))
      .handle("health", () =>
        // This route is open to all, so it gives no reason. The log does.
        Effect.flatMap(Effect.isSuccess(polls.ping()), (reads) =>
          reads && !journal.failing()
            ? Effect.succeed({ status: "ok" } as const)
            : Effect.fail(problem(503, "the database is unavailable"))
        )
      )
      .handle("metrics", () =>
        Effect.match(polls.counts(), { onSuccess: metrics, onFailure: () => metrics(undefined) })
      )
  )

  return Layer.provide(HttpApiBuilder.api(Api), [pollRoutes, serviceRoutes])
}
