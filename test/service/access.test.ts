import { once } from "node:events"
import { existsSync, statSync, writeFileSync } from "node:fs"
import http from "node:http"
import { join } from "node:path"
import * as Either from "effect/Either"
import { expect, it } from "vitest"
import { checkOrigins, parseOrigins } from "../../src/app/service/origins.js"
import { poller } from "../support/command.js"
import { scratch } from "../support/scratch.js"
import { done, reply, serve } from "../support/server.js"
import { embedded, service } from "./support.js"

/** `fetch` will not send a Host of our choosing. */
const statusWith = async (url, headers) => {
  const [response] = await once(http.get(url, { headers, agent: false }), "response")
  return response.resume().statusCode
}

it("needs the token for all but health and the page", async () => {
  const { origin, call } = await embedded({ token: "s3cret" })
  for (const path of ["/polls", "/polls/a", "/polls/a/events", "/metrics", "/openapi.json", "/other"]) {
    for (const authorization of ["", "Bearer", "Bearer s3cre", "Bearer s3cret2", "s3cret"]) {
      expect(await statusWith(origin + path, { authorization }), `${path} ${authorization}`).toBe(401)
    }
  }
  const refused = await call("PUT", "/polls/a", {}, { authorization: "" })
  expect([refused.status, refused.headers.get("www-authenticate")]).toEqual([401, "Bearer"])
  expect(await statusWith(`${origin}/healthz?deep`, {})).toBe(200)
  expect(await statusWith(`${origin}/`, {})).toBe(200)
  expect(await statusWith(`${origin}/polls`, { authorization: "bearer s3cret", host: "polls.example" })).toBe(200)
})

it("refuses a foreign Host or Origin when it has no token", async () => {
  const { origin } = await service([], { env: { POLLER_API_TOKEN: "" } })
  const cases = [
    [{ origin }, 200],
    [{ host: "localhost:9000", origin: "http://localhost:9000" }, 200],
    [{ host: "[::1]" }, 200],
    [{ host: "other.example" }, 403],
    [{ host: "127.0.0.1.other.example" }, 403],
    [{ host: "other.example", origin: "http://other.example" }, 403],
    [{ origin: "https://other.example" }, 403],
    [{ origin: "http://127.0.0.1:1" }, 403],
    [{ origin: "null" }, 403]
  ]
  for (const [headers, status] of cases) {
    expect(await statusWith(`${origin}/polls`, headers), JSON.stringify(headers)).toBe(status)
  }
})

it.each([
  [["--listen", "0.0.0.0:0"], "POLLER_API_TOKEN"],
  [["--listen", "nonsense"], "--listen"],
  [["--cluster-listen", "OURS"], "postgres://"],
  [["--db", "postgres://OURS/x"], "--cluster-listen"],
  [["--db", "postgres://OURS/x", "--backup", "copy.db"], "pg_dump"],
  [["--db", "mysql://OURS/x"], "postgres://"],
  [["--allow-origin", "example.com/path"], "--allow-origin"],
  [["one.yaml", "two.yaml"], "one FILE"],
  [["absent.yaml"], "absent.yaml"]
])("does not start with %j", async (args, words) => {
  const cwd = scratch()
  const { port } = await serve({})
  const flags = ["--listen", "127.0.0.1:0", args.map((word) => word.replace("OURS", `127.0.0.1:${port}`))]
  expect(await poller(["serve", flags], { cwd })).toMatchObject({ code: 2, stderr: expect.stringContaining(words) })
  expect(existsSync(join(cwd, "poller.db"))).toBe(false)
})

it("says so when its port is taken", async () => {
  const { port } = await serve({})
  const { code, stderr } = await poller(["serve", "--listen", `127.0.0.1:${port}`])
  expect([code, stderr]).toEqual([2, expect.stringContaining("in use")])
})

it("gives a poll from the API nothing of this machine's", async () => {
  const api = await serve({ "*": done })
  const cwd = scratch()
  const file = { defaults: { headers: { "x-file": "file" } }, polls: { own: { wait: api.url("/own") } } }
  writeFileSync(join(cwd, "polls.json"), JSON.stringify(file))
  const env = { POLLER_HEADER: "x-env: env", POLLER_USER: "a:b", SECRET: "s3cret" }
  const { add, call, reaches } = await service(["polls.json"], { cwd, env })
  const wait = api.url("/api")
  for (const poll of [
    { wait, tokenCommand: "touch made" },
    { wait, output: "made" },
    { watch: wait, exec: "touch made" },
    { ready: wait, start: "touch made" },
    { wait, until: 'env.SECRET != ""' },
    { wait, notify: wait, notifyBody: "env.SECRET" },
    { wait: "socket:made" },
    { wait, data: "@polls.json" },
    { wait, wakeWebhook: "127.0.0.1:0/hook" },
    { wait, headers: { a: "${SECRET}" } },
    { wait: `${wait}?a=\${SECRET}` },
    { wait: "file:polls.json" },
    { ready: "polls.json" }
  ]) {
    expect((await call("PUT", "/polls/a", poll)).status, JSON.stringify(poll)).toBe(400)
  }
  await add("a", { wait })
  await reaches("a", "done")
  await reaches("own", "done")
  expect(api.to("/own")[0].headers).toHaveProperty("x-file")
  expect(Object.keys(api.to("/api")[0].headers).filter((name) => /^x-|^authorization/.test(name))).toEqual([])
  expect(existsSync(join(cwd, "made"))).toBe(false)
})

it("never shows a poll's secrets, even when the server echoes them", async () => {
  const echo =
    (status) =>
    (response, { headers, query }) =>
      reply(status, { key: headers["x-key"], login: headers.authorization, token: query.get("token") })(response)
  const api = await serve({ "/j": [echo(503), echo(200), echo(403)] })
  const { add, call, cwd, events, logs, reaches } = await embedded()
  const poll = {
    wait: api.url("/j?token=s3cret-query").replace("//", "//me:s3cret-password@"),
    headers: { "x-key": "s3cret-header" },
    data: '{"password":"s3cret-data"}',
    until: "false",
    interval: "10ms",
    backoff: "10ms"
  }
  const shown = [await add("a", poll), await reaches("a", "fatal"), await (await events("a")).ended]
  for (const path of ["/polls", "/metrics", "/"]) shown.push(await call("GET", path))
  for (const other of [{ interval: "1s" }, { headers: { a: "s3cret\n" } }]) {
    shown.push(await call("PUT", "/polls/a", { ...poll, ...other }))
  }
  expect(api.requests).toHaveLength(3)
  expect(JSON.stringify([shown, logs])).not.toMatch(/s3cret|bWU6czNjcmV0/)
  for (const name of ["poller.db", "poller.db-wal"]) expect(statSync(join(cwd, name)).mode & 0o777).toBe(0o600)
})

it("keeps the API's polls to --allow-origin, wherever a server sends them", async () => {
  const other = await serve({ "*": done })
  const api = await serve({
    "/j": done,
    "/moved": reply(302, "", { location: other.url() }),
    "/start": reply(202, "", { location: other.url() }),
    "/link": reply(200, { next: other.url() })
  })
  const cwd = scratch()
  writeFileSync(join(cwd, "polls.json"), JSON.stringify({ polls: { own: { wait: other.url("/own") } } }))
  const { add, call, reaches } = await embedded({
    cwd,
    file: "polls.json",
    origins: Either.getOrThrow(parseOrigins([`${api.origin}/`]))
  })
  const wait = api.url("/j")
  for (const poll of [
    { wait: other.url() },
    { wait: other.url().replace("//", `//127.0.0.1:${api.port}@`) },
    { wait, notify: other.url() },
    { wait, proxy: other.url() },
    { wait, wakeSse: other.url() },
    { wait, wakeWs: other.url().replace("http", "ws") },
    { wait, oauthTokenUrl: other.url(), oauthClientId: "a", oauthClientSecret: "b" },
    { ready: `tcp:127.0.0.1:${other.port}` },
    { watch: `redis://127.0.0.1:${other.port}` },
    { wait: `dns://127.0.0.1:${other.port}/api.test` },
    { ready: other.url().replace("http", "http-get") }
  ]) {
    const { status, text } = await call("PUT", "/polls/a", poll)
    expect([status, text], JSON.stringify(poll)).toEqual([400, expect.stringContaining("--allow-origin")])
  }
  const led = {
    moved: { wait: api.url("/moved") },
    job: { job: api.url("/start") },
    link: { wait: api.url("/link"), nextUrl: "body.next", until: "false", interval: "10ms" }
  }
  for (const [id, poll] of Object.entries(led)) {
    await add(id, poll)
    expect((await reaches(id, "fatal")).error).toContain("--allow-origin")
  }
  await add("http", { wait })
  await add("tcp", { ready: `tcp:127.0.0.1:${api.port}` })
  for (const id of ["http", "tcp", "own"]) await reaches(id, "done")
  expect(other.requests.map((request) => request.path)).toEqual(["/own"])
})

it.each([
  ["redis://Cache", ["redis://:secret@cache:6379/0", "tcp:cache:6379"], ["redis://cache:6380", "http://cache:6379"]],
  ["https://api.test/", ["grpcs://api.test", "https://api.test:443/a"], ["grpc://api.test:80", "http://api.test:443"]],
  ["tcp://[::1]:5432", ["postgresql://[::1]/app"], ["mysql://[::1]"]],
  ["dns://10.0.0.2", ["dns://10.0.0.2:53/a.test?type=TXT"], ["dns:a.test"]],
  ["dns:", ["dns:a.test"], ["dns://10.0.0.2/a.test"]]
])("--allow-origin %s covers a target that is not HTTP by its host and port", (origin, allowed, refused) => {
  const origins = Either.getOrThrow(parseOrigins([origin]))
  const allows = (target) => Either.isRight(checkOrigins(origins, { kind: "ready", targets: [target], options: {} }))
  expect([...allowed, ...refused].filter(allows)).toEqual(allowed)
})

it.each([
  "api.test",
  "https://*.test",
  "https://api.test/v1",
  "https://me@api.test",
  "redis://cache/0",
  "dns:a.test",
  "ftp://a.test"
])("%s is no origin", (text) => expect(Either.isLeft(parseOrigins([text]))).toBe(true))
