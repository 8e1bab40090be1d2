import { spawn } from "node:child_process"
import { once } from "node:events"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { buildSync } from "esbuild"
import Database from "libsql"
import { expect, it, onTestFinished } from "vitest"
import { scratch } from "./support/scratch.js"
import { done, freePort, hang, reply, serve } from "./support/server.js"

const cwd = join(import.meta.dirname, "..")

/** An example as one file, which starts several times sooner than under tsx. */
const bundled = (name) => {
  const outfile = join(scratch(), `${name}.mjs`)
  const js = `const require = process.getBuiltinModule("node:module").createRequire(${JSON.stringify(import.meta.filename)})`
  const options = { bundle: true, platform: "node", format: "esm", banner: { js } }
  buildSync({ ...options, absWorkingDir: cwd, entryPoints: [`examples/${name}.ts`], outfile })
  return outfile
}

const example = (args, env) => {
  const child = spawn(process.execPath, args, { cwd, env })
  onTestFinished(() => void child.kill("SIGKILL"))
  const said = { text: "" }
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (text) => {
      said.text += text
    })
  }
  return { child, said, ended: once(child, "close").then(([code]) => [code, said.text]) }
}
const patiently = { timeout: 90_000 }

it("embed.ts", async () => {
  expect(await example(["--import", "tsx", "examples/embed.ts"]).ended).toEqual([
    0,
    "sales: /files/sales.csv\ntypo: refused with 404\n"
  ])
})

it("program.ts exits with 0 only when the build is done", { timeout: 240_000 }, async () => {
  const server = await serve({ "/ok": [reply(503), done], "/bad": reply(200, { state: "failed" }), "/slow": hang })
  const program = bundled("program")
  const [ok, bad, slow] = ["/ok", "/bad", "/slow"].map((path) => example([program, server.url(path)]))
  await expect.poll(() => server.to("/slow").length, patiently).toBeGreaterThan(0)
  slow.child.kill("SIGINT")
  expect(await Promise.all([ok.ended, bad.ended, slow.ended])).toEqual([
    [0, "done on attempt 2\n"],
    [1, expect.stringMatching(/^Rejected after .*failed/)],
    [130, ""]
  ])
})

it("tail-sqlite.ts follows a table, and carries on after a kill", { timeout: 240_000 }, async () => {
  const [file, state] = ["app.db", "tail.json"].map((name) => join(scratch(), name))
  const database = new Database(file)
  onTestFinished(() => void database.close())
  database.exec("PRAGMA journal_mode = WAL; CREATE TABLE events (id INTEGER PRIMARY KEY AUTOINCREMENT, message TEXT)")
  const insert = (count) => database.exec(`INSERT INTO events (message) VALUES ${Array(count).fill("('hello')")}`)
  const lines = (from, to) =>
    Array.from({ length: to - from + 1 }, (_, at) => `{"id":${from + at},"message":"hello"}\n`).join("")

  const tail = bundled("tail-sqlite")
  insert(250)
  const first = example([tail, file, state])
  await expect.poll(() => first.said.text, patiently).toBe(lines(1, 250))
  insert(2)
  await expect.poll(() => first.said.text).toBe(lines(1, 252))
  await expect.poll(() => readFileSync(state, "utf8")).toMatch(/"cursor":\s*"252"/)
  first.child.kill("SIGKILL")
  await first.ended

  insert(3)
  const second = example([tail, file, state])
  await expect.poll(() => second.said.text, patiently).toBe(lines(253, 255))
})

it("backend.ts streams progress, says how a render failed, and stops polling for a caller who left", async () => {
  const render = (state, percent) => reply(200, { state, percent })
  const farm = await serve({
    "/renders/1": [render("running", 40), render("done", 100)],
    "/renders/2": [render("running", 0), hang]
  })
  const port = await freePort()
  example([bundled("backend"), farm.origin, port])
  const get = (id) => fetch(`http://127.0.0.1:${port}/renders/${id}`)
  await expect.poll(async () => (await get(404)).text(), patiently).toBe('event: failed\ndata: "Fatal"\n\n')
  expect((await (await get(1)).text()).split("\n\n")).toEqual([
    'event: progress\ndata: {"state":"running","percent":40}',
    'event: progress\ndata: {"state":"done","percent":100}',
    ""
  ])

  const { body } = await get(2)
  await expect.poll(() => farm.to("/renders/2").length).toBe(2)
  await body.cancel()
  await expect.poll(() => farm.to("/renders/2")[1].socket.destroyed).toBe(true)
})

it("many-jobs.ts follows 300 jobs in a few requests, through throttling, and then exits", async () => {
  const states = (response, { body }) => {
    const jobs = JSON.parse(body).RequestItems.jobs.Keys.map(({ id }) => ({
      id,
      state: { S: id.S === "7" ? "failed" : "done" }
    }))
    reply(200, { Responses: { jobs } })(response)
  }
  const throttled = reply(400, { __type: "com.amazonaws.dynamodb.v20120810#ThrottlingException", message: "Slow down" })
  const dynamo = await serve({ "*": [throttled, states] })
  const { child, ended } = example([bundled("many-jobs")], {
    HOME: scratch(),
    AWS_ENDPOINT_URL: dynamo.origin,
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_REGION: "test",
    AWS_ACCESS_KEY_ID: "test",
    AWS_SECRET_ACCESS_KEY: "test"
  })
  child.stdin.end(Array.from({ length: 300 }, (_, id) => id).join("\n"))
  const [code, text] = await ended
  expect([code, text.match(/^\d+: done$/gm)?.length]).toEqual([0, 299])
  expect(text).toMatch(/^7: Rejected after .*failed/m)
  expect(dynamo.requests.length).toBeLessThan(30)
})
