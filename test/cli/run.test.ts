import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { poller } from "../support/command.js"
import { scratch } from "../support/scratch.js"
import { done, reply, running, serve } from "../support/server.js"

const run = (yaml, args, env) => {
  const cwd = scratch()
  writeFileSync(join(cwd, "polls.yaml"), yaml)
  return poller(["run", "polls.yaml", args], { cwd, env })
}

const file = `
defaults: { interval: 1h, headers: { Authorization: "Bearer \${TOKEN}" } }
profiles: { ci: { interval: 20ms } }
polls:
  build: { wait: "\${API}/build", until: body.state == "done" }
  export: { job: "\${API}/export", data: { format: csv } }
  feed: { watch: "\${API}/feed", items: body, maxAttempts: 1 }
`

it("runs polls of every kind, and exits as the first that is not done", async () => {
  const api = await serve({ "/build": [running, done], "/export": done, "/feed": reply(200, [7]) })
  const { code, lines } = await run(file, ["--profile", "ci"], { API: api.origin, TOKEN: "a: #b" })
  expect(code).toBe(4)
  expect(
    lines()
      .map(({ index, name, type, outcome }) => [index, name, outcome ?? type])
      .sort()
  ).toEqual([
    [0, "build", "done"],
    [1, "export", "done"],
    [2, "feed", "exhausted"],
    [2, "feed", "item"]
  ])
  expect(api.to("/export")).toMatchObject([{ body: '{"format":"csv"}', headers: { authorization: "Bearer a: #b" } }])
})

it.each([
  [file, {}, "polls.yaml:2: defaults.headers: the variable TOKEN is not set"],
  [file.replace("items: body", "items: bdy"), { TOKEN: "t" }, "polls.yaml:7: polls.feed.items: "],
  ["# nothing yet", {}, "polls.yaml: has no polls"]
])("finds a mistake before any request", async (yaml, env, message) => {
  const api = await serve({ "*": done })
  expect(await run(yaml, [], { API: api.origin, ...env })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message)
  })
  expect(api.requests).toEqual([])
})
