import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { poller, quick, start } from "../support/command.js"
import { scratch } from "../support/scratch.js"
import { done, reply, serve } from "../support/server.js"

it("resumes a job under a new token, and keeps no variable's value in the file", async () => {
  const routes = { "/s3cret/jobs": reply(202, "", { location: "jobs/7" }), "/s3cret/jobs/7": reply(202) }
  const api = await serve(routes)
  const state = join(scratch(), "state")
  const job = ["job", api.url("/${HOOK}/jobs?key=${TOKEN}"), "--state", state, quick]
  const first = start(job, { env: { HOOK: "s3cret", TOKEN: "old-token" } })
  await expect.poll(() => api.to("/s3cret/jobs/7").length).toBeGreaterThan(1)
  await first.kill("SIGKILL")
  const saved = readFileSync(state, "utf8")
  expect(saved).not.toMatch(/s3cret|old-token/)

  const other = await poller(job, { env: { HOOK: "other", TOKEN: "old-token" } })
  expect(other).toMatchObject({ code: 2, stderr: expect.stringContaining("different poll") })
  expect(readFileSync(state, "utf8")).toBe(saved)

  routes["/s3cret/jobs/7"] = done
  expect(await poller(job, { env: { HOOK: "s3cret", TOKEN: "new-token" } })).toMatchObject({ code: 0 })
  expect([api.to("/s3cret/jobs").length, existsSync(state)]).toEqual([1, false])
})

it("carries a feed's cursor and ids into its next window", async () => {
  const page = (ids, next) => reply(200, { ids, next })
  const api = await serve({ "/": [page([1, 2], "a"), page([2, 3], "b")] })
  const feed = ["--items", "body.ids", "--id", "item", "--cursor", "body.next", "--max-attempts", 1]
  const watch = ["watch", api.url("/?since={cursor}"), feed, "--state", join(scratch(), "state")]
  const runs = [await poller(watch), await poller(watch)]
  expect(runs.map(({ lines }) => lines("item").map(({ item }) => item))).toEqual([[1, 2], [3]])
  expect(api.requests.map(({ query }) => query.get("since"))).toEqual(["", "a"])
})

it("gives each target a file of its own", async () => {
  const api = await serve({ "/a": done, "/b": reply(202) })
  const state = join(scratch(), "state")
  await poller(["wait", api.url("/a"), api.url("/b"), "--max-attempts", 1, "--state", state])
  expect([existsSync(state), existsSync(`${state}.1`)]).toEqual([false, true])
})
