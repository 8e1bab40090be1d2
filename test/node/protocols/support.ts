import { once } from "node:events"
import net from "node:net"
import { setTimeout as sleep } from "node:timers/promises"
import { Effect } from "effect"
import { Poller } from "effect-poller"
import { expect, onTestFinished } from "vitest"
import * as Endpoint from "../../../src/node/Endpoint.js"
import { daemon } from "../../support/daemon.js"

/** One attempt: the health that it read, or the poll's error. */
export const ask = (url, options) =>
  Effect.runPromise(Effect.merge(Poller.until(Endpoint.probe(url, options), () => true, { maxAttempts: 1 })))

const health = (ready, down) => (text) => ({ ready, down, text: expect.stringMatching(text) })
export const [ready, down, unsure] = [health(true, false), health(false, true), health(false, false)]
export const warning = (text) => ({ warning: expect.stringMatching(text) })
export const fatal = (text) => ({ _tag: "Fatal", message: expect.stringMatching(text) })

/** A real server for one test. */
export const running = async (program, args, port, options) => {
  const server = await daemon(program, args.flat().map(String), port, options)
  onTestFinished(server.stop)
  return server
}

/** A TCP server for one test, which hands each connection to `talk`. Gives its host and port. */
export const listening = async (talk) => {
  const sockets = []
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on("error", () => {}))
    talk(socket)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return `127.0.0.1:${server.address().port}`
}

/** A server that sends `reply`, whose characters are bytes, one byte at a time, and keeps the connection open. */
export const dripping = (reply) =>
  listening(async (socket) => {
    socket.resume()
    for (const byte of Buffer.from(reply, "latin1")) {
      socket.write(Uint8Array.of(byte))
      await sleep(1)
    }
  })
