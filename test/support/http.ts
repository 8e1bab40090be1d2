import dns from "node:dns"
import { once } from "node:events"
import net from "node:net"
import { Effect, Exit, Layer, Scope, Sink } from "effect"
import { Schedule } from "effect-poller"
import { Transport } from "effect-poller/node"
import { onTestFinished, vi } from "vitest"

/** Options that keep a poll on real sockets short. */
export const brisk = { pace: Schedule.spaced("5 millis"), backoff: Schedule.spaced("5 millis") }

/** An `HttpClient` for one test, from a layer or from the transport's options, and ways to use it. */
export const connect = async (how = {}) => {
  const scope = Effect.runSync(Scope.make())
  const close = () => Effect.runPromise(Scope.close(scope, Exit.void))
  onTestFinished(close)
  const layer = Layer.isLayer(how) ? how : Transport.layer({ env: {}, ...how })
  const context = await Effect.runPromise(Layer.buildWithScope(layer, scope))
  const run = (effect) => Effect.runPromise(Effect.provide(effect, context))
  const attempt = (probe, cursor) =>
    probe.run({ number: 1, cursor, alive: () => {}, timeLeft: () => Infinity, request: (effect) => effect })
  return {
    run,
    close,
    /** One attempt's reading. */
    read: (probe, cursor) => run(attempt(probe, cursor)),
    /** One attempt's failure. */
    fail: (probe, cursor) => run(Effect.flip(attempt(probe, cursor))),
    /** One attempt's value or failure. */
    ask: (probe) => run(Effect.match(attempt(probe), { onFailure: (error) => error, onSuccess: ({ value }) => value }))
  }
}

/** Answers every DNS lookup of one test from `hosts`, which may change. No real resolver is asked. */
export const resolving = (hosts) => {
  const spy = vi.spyOn(dns, "lookup").mockImplementation((hostname, options, done = options) => {
    const found = (net.isIP(hostname) ? [hostname] : (hosts[hostname] ?? [])).map((address) => ({
      address,
      family: net.isIP(address)
    }))
    setImmediate(() => {
      if (found.length === 0) done(Object.assign(new Error("getaddrinfo"), { code: "ENOTFOUND", hostname }))
      else if (options.all) done(null, found)
      else done(null, found[0].address, found[0].family)
    })
  })
  onTestFinished(() => spy.mockRestore())
}

/** Starts any kind of server on loopback for one test. `sockets` holds every connection that it has had. */
export const listening = async (server) => {
  const sockets = []
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})))
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  const { port } = server.address()
  return { server, port, host: `127.0.0.1:${port}`, sockets, open: () => sockets.filter((s) => !s.destroyed).length }
}

/** How many connections a server from `serve` has been asked on. */
export const connections = ({ requests }) => new Set(requests.map(({ socket }) => socket)).size

/** One header of each request that a server from `serve` has had. */
export const sent = ({ requests }, name) => requests.map(({ headers }) => headers[name])

/** A destination that adds each chunk to a list. */
// biome-ignore lint/suspicious/useIterableCallbackReturn: This is no array's `forEach`.
export const into = (chunks) => Sink.forEach((bytes) => Effect.sync(() => chunks.push(bytes)))
