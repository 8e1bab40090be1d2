import { once } from "node:events"
import http from "node:http"
import https from "node:https"
import net from "node:net"
import { onTestFinished } from "vitest"

/** A reply is a function of the response and the recorded request. */
export const reply =
  (status, body = "", headers = {}) =>
  (response) => {
    const plain = typeof body === "string" || body instanceof Uint8Array
    response.writeHead(status, { ...(!plain && { "content-type": "application/json" }), ...headers })
    response.end(plain ? body : JSON.stringify(body))
  }

export const running = reply(200, { state: "running" })
export const done = reply(200, { state: "done" })
export const hang = () => {}
export const reset = (response) => response.socket.resetAndDestroy()

/** A real server for one test. Each path, or `*`, has replies that are given in order; the last one repeats. */
export const serve = async (routes, { host = "127.0.0.1", port = 0, socket, tls } = {}) => {
  const requests = []
  const counts = new Map()
  const server = (tls ? https : http).createServer(tls ?? {}, async (request, response) => {
    const { pathname: path, searchParams: query } = new URL(request.url, "http://server")
    const { method, headers, socket } = request
    const seen = { at: performance.now(), method, path, query, headers, socket, body: "" }
    const turn = counts.get(path) ?? 0
    counts.set(path, turn + 1)
    requests.push(seen)
    const chunks = await request.toArray().catch(() => undefined)
    if (chunks === undefined) return
    seen.body = Buffer.concat(chunks).toString()
    const replies = [routes[path] ?? routes["*"] ?? reply(404)].flat()
    ;(replies[turn] ?? replies.at(-1))(response, seen)
  })
  await once(socket ? server.listen(socket) : server.listen(port, host), "listening")
  onTestFinished(() => server.close().closeAllConnections())
  const bound = server.address().port
  const origin = `${tls ? "https" : "http"}://${socket ? "localhost" : `${net.isIPv6(host) ? `[${host}]` : host}:${bound}`}`
  const to = (path) => requests.filter((request) => request.path === path)
  return { server, port: bound, origin, requests, to, url: (path = "/") => origin + path }
}

export { freePort } from "./daemon.js"
