import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { poller, quick, start } from "../support/command.js"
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

it("counts polls in the order written, also those named by numbers", async () => {
  const api = await serve({ "/": done })
  const { code } = await run(
    `polls: { 2: { wait: "${api.url("/no")}" }, 1: { wait: "${api.url()}", failIf: true } }`,
    []
  )
  expect(code).toBe(3)
})

it("takes the flags of the whole run from the defaults and a profile, below the environment", async () => {
  const api = await serve({ "/": done, "/slow": reply(202) })
  const yaml = `
defaults: { logFormat: json, quiet: true }
profiles: { first: { any: true, quiet: false } }
polls: { a: { wait: "${api.url()}" }, b: { wait: "${api.url("/slow")}" } }`
  const { code, stderr } = await run(yaml, ["--profile", "first"])
  expect(code).toBe(0)
  expect(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).outcome)
      .filter(Boolean)
  ).toEqual(["done"])
  expect((await run(yaml, ["--profile", "first"], { POLLER_QUIET: "1" })).stderr).toBe("")
})

it("ends its watches when the reader goes, and carries on with the rest", async () => {
  let status = 202
  const api = await serve({ "/feed": running, "/build": (response) => reply(status)(response) })
  const cwd = scratch()
  const polls = { feed: { watch: api.url("/feed"), for: "none" }, build: { wait: api.url("/build") } }
  writeFileSync(join(cwd, "polls.json"), JSON.stringify({ polls }))
  const { child, output, ended } = start(["run", "polls.json", quick], { cwd })
  await expect.poll(() => output.stdout).not.toBe("")
  child.stdout.destroy()
  const asked = api.to("/build").length
  await expect.poll(() => api.to("/build").length).toBeGreaterThan(asked + 5)
  status = 404
  expect((await ended).code).toBe(3)
})
