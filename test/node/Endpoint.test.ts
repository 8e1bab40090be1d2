import { spawnSync } from "node:child_process"
import dns from "node:dns"
import { once } from "node:events"
import { join } from "node:path"
import { inspect } from "node:util"
import { Effect, Either, Fiber, Redacted } from "effect"
import { Poller } from "effect-poller"
import { buildSync } from "esbuild"
import fc from "fast-check"
import { describe, expect, it, onTestFinished, vi } from "vitest"
import * as Endpoint from "../../src/node/Endpoint.js"
import { freePort } from "../support/daemon.js"
import { scratch } from "../support/scratch.js"
import { ask, down, fatal, listening, ready, unsure } from "./protocols/support.js"

describe("parse", () => {
  it.each([
    [
      "postgres://u:s3cret@DB/app?password=s3cret",
      "postgres://DB/app",
      "postgres://db:5432",
      { user: "u", tls: "off" }
    ],
    ["PostgreSQL://[::1]:6432?ssl=true", "postgresql://[::1]:6432", "postgres://[::1]:6432", { tls: "unverified" }],
    [
      "postgres://h/a%20b?user=me%40corp",
      "postgres://h/a%20b",
      "postgres://h:5432",
      { user: "me@corp", database: "a b" }
    ],
    ["postgres://h?user=me@corp&password=@s3cret", "postgres://h", "postgres://h:5432", { user: "me@corp" }],
    ["mariadb://root:s3cret@bücher.test", "mariadb://b%C3%BCcher.test", "mysql://xn--bcher-kva.test:3306", {}],
    ["rediss://:s3cret@my_cache/0", "rediss://my_cache/0", "redis://my_cache:6379", { tls: "verify-full" }],
    ["grpc://h:50051/shop.Cart", "grpc://h:50051/shop.Cart", "grpc://h:50051", { service: "shop.Cart" }],
    ["grpcs://h/", "grpcs://h/", "grpc://h:443", { service: "" }],
    ["dns:_acme.a.test.?TYPE=txt", "dns:_acme.a.test.?TYPE=txt", "dns:", { server: undefined, type: "TXT" }],
    ["dns://127.0.0.1/a.test", "dns://127.0.0.1/a.test", "dns://127.0.0.1:53", { name: "a.test", type: undefined }]
  ])("reads %s", (url, label, origin, fields) => {
    const endpoint = Either.getOrThrow(Endpoint.parse(url))
    expect(endpoint).toMatchObject({ label, origin, ...fields })
    expect(JSON.stringify(endpoint) + inspect(endpoint)).not.toContain("s3cret")
  })

  it.each([
    ["redis://:p%40s%@h", "", "p@s%"],
    ["redis://word@h", "", "word"],
    ["redis://app:a@b@h", "app", "a@b"],
    ["redis://h?password=word", "", "word"]
  ])("finds the credentials in %s", (url, user, password) => {
    const endpoint = Either.getOrThrow(Endpoint.parse(url))
    expect([endpoint.user, Redacted.value(endpoint.password)]).toEqual([user, password])
  })

  it.each([
    ["amqp://u:s3cret@h", "must start with one of postgres:"],
    ["postgres://u:1/s3cret@h", "percent-encoded"],
    ["postgres://u:1?s3cret@h", "percent-encoded"],
    ["redis://:s3cret#1@h", "percent-encoded"],
    ["postgres://a:1,b:2/db", "one host"],
    ["postgres://a,b/db", "one host"],
    ["postgres:///db", "one host"],
    ["postgres://%2Fvar%2Frun/db", "one host"],
    ["postgres://h/db?host=other", "not in the query"],
    ["postgres://h/db?sslmode=s3cret", "unknown sslmode"],
    ["postgres://h/a%00b", "null character"],
    ["mysql://h:0", "port from 1"],
    ["mysql://h:65536", "not a valid URL"],
    ["grpc://h", "port from 1"],
    ["grpc://u:s3cret@h:1", "must be grpc://HOST:PORT"],
    ["dns:", "domain name"],
    ["dns://a.test", "domain name"],
    ["dns:a..test", "domain name"],
    ["dns:127.0.0.1", "domain name"],
    ["dns:a.test?type=ANY", "one of A, AAAA"],
    ["dns:a.test?typ=TXT", "takes only ?type="]
  ])("refuses %s", (url, complaint) => {
    const problem = Either.match(Endpoint.parse(url), { onLeft: String, onRight: () => "accepted" })
    expect(problem).toContain(complaint)
    expect(problem).not.toContain("s3cret")
  })

  it("shows no part of a password, whatever characters were left bare in it", () => {
    const marks = fc.string({ unit: fc.constantFrom(..."/?#@:=&%1"), maxLength: 4 })
    const hidden = (before, after) => {
      const parsed = Endpoint.parse(`postgres://u:${before}s3cret${after}@h/db`)
      expect(Either.match(parsed, { onLeft: String, onRight: JSON.stringify })).not.toContain("s3cret")
    }
    fc.assert(fc.property(marks, marks, hidden), { seed: 7, numRuns: 2000 })
  })

  it("leaves a host and port, and other schemes, to others", () => {
    const texts = ["REDIS://", "dns:a", "redis:6379", "dns:53", "tcp:5432", "postgres", "http://redis://"]
    expect(texts.filter(Endpoint.recognizes)).toEqual(["REDIS://", "dns:a"])
  })
})

describe.each(["postgres", "mysql", "redis", "grpc"])("%s", (scheme) => {
  it("is down while its port is closed", async () => {
    expect(await ask(`${scheme}://127.0.0.1:${await freePort()}`)).toEqual(down("connection refused"))
  })

  it.each([
    ["hangs up", (socket) => socket.resume().end(), /closed the connection|reset/],
    ["speaks HTTP", (socket) => socket.resume().write("HTTP/1.1 400 Bad Request\r\n\r\n"), "does not speak"]
  ])("is neither ready nor down if the server %s", async (_, talk, text) => {
    expect(await ask(`${scheme}://${await listening(talk)}`)).toEqual(unsure(text))
  })

  it("gives up on a silent server, and closes the connection", async () => {
    const closed = []
    const address = await listening((socket) => closed.push(once(socket.resume(), "close")))
    // Only on a very busy machine is the time up before the connection is made.
    await expect.poll(() => ask(`${scheme}://${address}`, { timeout: 50 })).toEqual(unsure("no answer within 50ms"))
    await Promise.allSettled(closed)
  })

  it("closes the connection when the poll is interrupted", async () => {
    const sockets = []
    const address = await listening((socket) => sockets.push(socket.resume()))
    const fiber = Effect.runFork(
      Poller.until(Endpoint.probe(`${scheme}://${address}`, { timeout: Infinity }), () => true)
    )
    await expect.poll(() => sockets).toHaveLength(1)
    await Effect.runPromise(Fiber.interrupt(fiber))
    await expect.poll(() => sockets[0].destroyed).toBe(true)
  })
})

it("gives a silent first connection up sooner than a later one", async () => {
  const sockets = []
  const probe = Endpoint.probe(`redis://${await listening((socket) => sockets.push(socket.resume()))}`)
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] })
  onTestFinished(() => void vi.useRealTimers())
  for (const [number, limit] of [
    [1, "3s"],
    [2, "10s"]
  ]) {
    const reading = Effect.runPromise(probe.run({ number, request: (effect) => effect }))
    while (sockets.length < number) await new Promise(setImmediate)
    vi.runAllTimers()
    expect((await reading).value.text).toContain(`within ${limit}`)
  }
})

it("takes any name under localhost for loopback", async () => {
  const address = await listening((socket) => socket.on("data", () => socket.write("+PONG\r\n")))
  expect(await ask(`redis://${address.replace("127.0.0.1", "cache.App.localhost")}`)).toEqual(ready("PONG"))
  expect(await ask("dns:app.localhost")).toMatchObject({ ready: true, records: ["127.0.0.1"] })
})

it("does not take a resolver that hangs or fails for absence", async () => {
  const lookup = vi.spyOn(dns, "lookup").mockImplementation(() => {})
  expect(await ask("redis://cache.test", { timeout: 50 })).toEqual(unsure("no answer within 50ms"))
  lookup.mockImplementation((_host, _options, done) =>
    setImmediate(done, Object.assign(new Error(), { code: "EAI_AGAIN" }))
  )
  expect(await ask("redis://cache.test")).toEqual(unsure("DNS lookup failed"))
})

it("is fatal for a bad URL or TLS option", async () => {
  expect(await ask("grpc://localhost")).toMatchObject(fatal("the URL must have a port"))
  expect(await ask(`rediss://127.0.0.1:${await freePort()}`, { ca: "junk" })).toMatchObject(fatal("not in PEM form"))
})

it("does not take its own lack of file descriptors for absence", async () => {
  const [outfile, port] = [join(scratch(), "starved.cjs"), await freePort()]
  const contents = `import * as Effect from "effect/Effect"
    import { probe } from "./Endpoint.ts"
    try { for (;;) require("node:fs").openSync("/dev/null") } catch {}
    const read = (url) => Effect.merge(probe(url).run({ request: (effect) => effect }))
    const shown = ({ value, _tag, message }) => value ?? { _tag, message }
    Effect.runPromise(Effect.forEach(process.argv.slice(2), read)).then((all) => console.log(JSON.stringify(all.map(shown))))`
  const resolveDir = join(import.meta.dirname, "../../src/node")
  buildSync({ stdin: { contents: `process.stdout;${contents}`, resolveDir }, bundle: true, platform: "node", outfile })
  const urls = [
    `redis://127.0.0.1:${port}`,
    `grpc://a.localhost:${port}`,
    `mysql://localhost:${port}`,
    `dns://127.0.0.1:${port}/a.test`
  ]
  const { stdout } = spawnSync("sh", ["-c", 'ulimit -n 64; exec "$@"', "sh", process.execPath, outfile, ...urls])
  const own = { _tag: "Retryable", message: "too many open files" }
  expect(JSON.parse(stdout)).toMatchObject([own, own, own, { ready: false, down: false }])
})
