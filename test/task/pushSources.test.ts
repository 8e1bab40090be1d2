import { Effect } from "effect"
import { expect, it } from "vitest"
import { decodePoll } from "../../src/app/config/pollSpec.js"
import { prepare } from "../../src/app/kinds/kindTable.js"
import { makeHost } from "../../src/app/task/host.js"
import { done, reply, serve } from "../support/server.js"

it("polls on after an event stream has answered 204, and does not ask it again for a later poll", async () => {
  const pending = Array(5).fill(reply(202))
  const api = await serve({ "/a": [...pending, done], "/b": [...pending, done], "/events": reply(204) })
  const outcomes = await Effect.gen(function* () {
    const json = { wait: [api.url("/a"), api.url("/b")], wakeSse: api.url("/events"), interval: "20ms", backoff: "1ms" }
    const tasks = yield* prepare(yield* decodePoll(json, "local"), yield* makeHost({ env: {} }))
    return yield* Effect.forEach(tasks, (task) => Effect.provide(task.run({ onLine: () => Effect.void }), task.network))
  }).pipe(Effect.scoped, Effect.runPromise)
  expect([outcomes.map(({ outcome }) => outcome), api.to("/events").length]).toEqual([["done", "done"], 1])
})
