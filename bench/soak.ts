/** Ten thousand HTTP polls through every kind of fault leave sockets, listeners and heap flat. Exits 1 if they do not. */
import { subscribe } from "node:diagnostics_channel"
import { once } from "node:events"
import { createServer, type ServerResponse } from "node:http"
import type { AddressInfo, Socket } from "node:net"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { gzipSync } from "node:zlib"
import { Effect, Exit, Schema } from "effect"
import { Auth, HttpProbe, Poller, Schedule } from "../src/index.js"
import * as Transport from "../src/node/Transport.js"

const [rounds, perRound, concurrency] = [10, 1000, 50]

setFlagsFromString("--expose-gc")
const collect: () => void = runInNewContext("gc")

const gzip = { "content-encoding": "gzip" }
const [pending, bomb] = [gzipSync('{"done":false}'), gzipSync(Buffer.alloc(200_000))]
const answers: ReadonlyArray<(response: ServerResponse) => void> = [
  ...Array(12).fill((response: ServerResponse) => response.end('{"done":true}')),
  (response) => response.writeHead(200, { ...gzip, etag: '"1"', "set-cookie": "node=a" }).end(pending),
  (response) => response.writeHead(503).end("x".repeat(20_000)),
  (response) => response.writeHead(429, { "retry-after": 0 }).end(),
  (response) => response.writeHead(302, { location: "/moved" }).end(),
  (response) => response.writeHead(401).end(),
  (response) => response.writeHead(404).end(),
  (response) => response.writeHead(200, { connection: "close" }).end("<html>"),
  (response) => response.writeHead(200, gzip).end("not gzip"),
  (response) => response.writeHead(200, gzip).end(bomb),
  (response) => response.socket?.resetAndDestroy(),
  (response) => response.socket?.end("not HTTP\r\n\r\n"),
  (response) => response.write("{", () => response.destroy())
]

/** These are rarer, as each takes an attempt's whole time. */
const stalls: typeof answers = [(response) => response.write("{"), () => {}]

let requests = 0
let seed = 1
const server = createServer((_, response) => {
  requests++
  seed = (seed * 48_271) % 2_147_483_647
  const answer = stalls[seed % 199] ?? answers[seed % answers.length]
  answer?.(response)
}).listen(0, "127.0.0.1")
await once(server, "listening")
const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`

const sockets = new Set<Socket>()
subscribe("net.client.socket", (message) => {
  const { socket } = message as { socket: Socket }
  sockets.add(socket.once("close", () => sockets.delete(socket)))
})
const listeners = (emitter: NodeJS.EventEmitter): number =>
  emitter.eventNames().reduce((sum: number, name) => sum + emitter.listenerCount(name), 0)

const auth = Auth.token(Effect.sync(() => ({ token: `token-${requests}` })))
const Job = Schema.Struct({ done: Schema.Boolean })
const brisk = { pace: Schedule.spaced(1), backoff: Schedule.spaced(1), attemptTimeout: 1000, maxRetries: 3 }

/** Every tenth poll is interrupted at some early stage. */
const poll = (index: number) =>
  Poller.until(HttpProbe.json(url, Job, { auth, cookies: true, maxBody: 100_000 }), (job) => job.done, brisk).pipe(
    Effect.timeout(index % 10 === 0 ? index % 7 : Infinity),
    Effect.exit,
    Effect.map(Exit.match({ onSuccess: () => 1, onFailure: () => 0 }))
  )

const round = Effect.gen(function* () {
  const results = yield* Effect.forEach(Array(perRound).keys(), poll, { concurrency })
  yield* Effect.sleep("200 millis")
  collect()
  console.error(`${requests} requests, ${Math.round(process.memoryUsage().heapUsed / 1000)} kB of heap`)
  return {
    requests,
    done: results.filter(Boolean).length,
    sockets: sockets.size,
    socketListeners: Math.max(0, ...[...sockets].map(listeners)),
    processListeners: listeners(process),
    timers: process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length,
    heapMB: Math.round(process.memoryUsage().heapUsed / 1e4) / 100
  }
})

const rows = await Effect.runPromise(Effect.provide(Effect.replicateEffect(round, rounds), Transport.layer()))
await Effect.runPromise(Effect.sleep("200 millis"))
server.close().closeAllConnections()
console.table(rows)

// The first rounds warm the compiler up.
const [, , early] = rows
const last = rows.at(-1)
if (!early || !last) throw new Error("too few rounds")
const checks = {
  "no more sockets than polls at once": rows.every((row) => row.sockets <= concurrency),
  "no socket outlives the transport": sockets.size === 0,
  "listeners are flat":
    last.socketListeners <= early.socketListeners && last.processListeners <= early.processListeners,
  "timers are flat": last.timers <= early.timers,
  "the heap grows by under 200 bytes a poll": (last.heapMB - early.heapMB) * 1e6 < 200 * perRound * (rounds - 3)
}
for (const [check, holds] of Object.entries(checks)) console.log(holds ? "ok    " : "FAILED", check)
process.exitCode = Object.values(checks).every(Boolean) ? 0 : 1
