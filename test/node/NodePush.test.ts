import { once } from "node:events"
import net from "node:net"
import { Effect, Exit, Fiber, Redacted, Scope, Stream } from "effect"
import { Poller, Probe, Schedule } from "effect-poller"
import { NodePush, Transport } from "effect-poller/node"
import { describe, expect, it, onTestFinished } from "vitest"
import { WebSocketServer } from "ws"
import { freePort, serve } from "../support/server.js"

const fork = (effect) => {
  const fiber = Effect.runFork(Effect.provide(effect, Transport.layer()))
  const stop = () => Effect.runPromise(Fiber.interrupt(fiber))
  onTestFinished(stop)
  return { stop, result: () => Effect.runPromise(Fiber.join(fiber)) }
}

const collect = (stream) => {
  const seen = []
  return { seen, ...fork(Effect.flip(Stream.runForEach(stream, (text) => Effect.sync(() => seen.push(text))))) }
}

describe("webSocket", () => {
  const sockets = async (onConnection) => {
    const { server, origin } = await serve({})
    new WebSocketServer({ server }).on("connection", onConnection)
    return origin.replace("http", "ws")
  }

  it("sends headers and the URL's login, gives text and binary messages, and fails when the server closes", async () => {
    const peers = []
    const url = await sockets((socket, { headers }) => {
      peers.push(socket)
      socket.send(`${headers.authorization} ${headers["x-key"]}`)
      socket.send(Buffer.from("é"))
    })
    const headers = { "X-Key": Redacted.make("k") }
    const { seen, result } = collect(NodePush.webSocket(`${url.replace("//", "//a:b@")}/#part`, { headers }))
    await expect.poll(() => seen).toEqual([`Basic ${btoa("a:b")} k`, "é"])
    peers[0].close()
    expect(await result()).toMatchObject({ _tag: "Retryable", message: "the WebSocket closed" })
  })

  it("fails when nothing listens, or the server will not upgrade", async () => {
    for (const port of [await freePort(), (await serve({})).port]) {
      expect(await collect(NodePush.webSocket(`ws://127.0.0.1:${port}/?key=s3cret`)).result()).toMatchObject({
        _tag: "Retryable",
        message: "the WebSocket did not open"
      })
    }
  })

  it.each([
    ["ftp://127.0.0.1/s3cret", {}, "ws:// or wss://"],
    ["ws://127.0.0.1/", { key: "s3cret\r\nother: x" }, "line break"]
  ])("refuses %s with %o", async (url, headers, reason) => {
    const error = await collect(NodePush.webSocket(url, { headers })).result()
    expect(error).toMatchObject({ _tag: "Fatal", message: expect.stringContaining(reason) })
    expect(error.message).not.toContain("s3cret")
  })

  it("hangs up on an interrupt, also in mid-handshake", async () => {
    for (const upgrade of [true, false]) {
      const { server, port } = await serve({})
      if (upgrade) new WebSocketServer({ server }).on("connection", (peer) => peer.send("hello"))
      const arrived = once(server, "upgrade")
      const { stop, seen } = collect(NodePush.webSocket(`ws://127.0.0.1:${port}`))
      const [, socket] = await arrived
      socket.on("error", () => {}).resume()
      await expect.poll(() => seen.length).toBe(Number(upgrade))
      await stop()
      await expect.poll(() => socket.readableEnded || socket.destroyed).toBe(true)
    }
  })

  it("wakes a poll after connecting again", async () => {
    let connections = 0
    const url = await sockets((socket) => (++connections === 1 ? socket.terminate() : socket.send("now")))
    const options = { pace: Schedule.spaced("1 hour"), wake: NodePush.webSocket(url) }
    const poll = Poller.run(Probe.fromEffect(Effect.sync(() => connections)), (count) => count > 1, options)
    expect(await fork(poll).result()).toMatchObject({ value: 2, attempts: 2 })
  })
})

describe("webhook", () => {
  const listen = async (path = "/hook") => {
    const address = { host: "127.0.0.1", port: await freePort(), path }
    const scope = Effect.runSync(Scope.make())
    const close = () => Effect.runPromise(Scope.close(scope, Exit.void))
    onTestFinished(close)
    const stream = await Effect.runPromise(Scope.extend(NodePush.webhook(address), scope))
    const send = async (path, body, method = "POST") =>
      (await fetch(`http://127.0.0.1:${address.port}${path}`, { method, body, duplex: "half" })).status
    return { address, stream, send, close }
  }

  it("gives each POST to every subscriber, however slow another is", async () => {
    const { stream, send } = await listen("/hé")
    const [first, second] = [collect(stream), collect(stream)]
    fork(Stream.runForEach(stream, () => Effect.never))
    await expect.poll(() => send("/hé", "").then(() => first.seen.length * second.seen.length)).toBeGreaterThan(0)
    const bodies = Array.from({ length: 40 }, (_, index) => `é${index}`)
    for (const body of bodies) expect(await send("/hé?from=ci", body)).toBe(204)
    for (const { seen } of [first, second]) await expect.poll(() => seen.slice(-40)).toEqual(bodies)
  })

  it("refuses other paths, other methods and long bodies", async () => {
    const { stream, send } = await listen()
    const { seen } = collect(stream)
    expect(await send("/other", "x")).toBe(404)
    expect(await send("/hook", undefined, "GET")).toBe(405)
    expect(await send("/hook", "x".repeat(1_000_001))).toBe(413)
    expect(await send("/hook", new Blob(["x".repeat(1_000_001)]).stream())).toBe(413)
    expect(await send("/hook", "x".repeat(1_000_000))).toBe(204)
    await expect.poll(() => seen.map((body) => body.length)).toEqual([1_000_000])
  })

  it("is fatal at once when the port is in use", async () => {
    const { address } = await listen()
    expect(await Effect.runPromise(Effect.flip(Effect.scoped(NodePush.webhook(address))))).toMatchObject({
      _tag: "Fatal",
      message: `Cannot listen on 127.0.0.1:${address.port}: the port is in use`
    })
  })

  it("outlives a sender that gives up, and cuts one that stalls when the scope closes", async () => {
    const { address, send, close } = await listen()
    const [quitter, staller] = [0, 1].map(() => net.connect(address.port, address.host).on("error", () => {}))
    for (const socket of [quitter, staller]) {
      socket.write("POST /hook HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n")
      await once(socket, "data")
    }
    quitter.resetAndDestroy()
    expect(await send("/hook", "x")).toBe(204)
    await close()
    await expect.poll(() => staller.destroyed).toBe(true)
  })
})
