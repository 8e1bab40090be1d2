import { readdirSync } from "node:fs"
import { expect, it } from "vitest"
import { poller } from "../support/command.js"
import { scratch } from "../support/scratch.js"
import { done, serve } from "../support/server.js"

it.each([
  ["wait", ["--interval", "25s", "--timeout", "1m"], [0, 25_000, 50_000, 55_000]],
  ["watch", ["--interval", "25s", "--for", "1m"], [0, 25_000, 50_000]],
  ["job", ["--max-attempts", 3, "--delay", "1s", "-o", "out"], [1000, 6000]],
  ["wait", ["--interval", "0s", "--rate", "1/2s", "--timeout", "5s", "--until", "true"], [0, 2000, 4000]]
])("plans %s %j, and neither sends nor writes", async (kind, flags, pollsAtMs) => {
  const [api, cwd] = [await serve({ "/": done }), scratch()]
  const { lines } = await poller(["explain", kind, api.url(), flags, "--state", "state", "--json"], { cwd })
  expect(lines()).toEqual([{ type: "plan", pollsAtMs }])
  expect([api.requests, readdirSync(cwd)]).toEqual([[], []])
})

it("stops at 10,000 polls", async () => {
  const [plan] = (await poller(["explain", "wait", "http://h", "--timeout", "none", "--json"])).lines()
  expect([plan.pollsAtMs.length, plan.truncated]).toEqual([10_000, true])
})

it("draws a server that stays pending and one that keeps failing", async () => {
  const { stdout } = await poller(["explain", "wait", "http://h", "--max-retries", 2])
  expect(stdout).toMatch(/pending: 120 polls, then it ends at 10m\n {2}█{76}\n.*failing.*: 3 polls, then it gives up/s)
})
