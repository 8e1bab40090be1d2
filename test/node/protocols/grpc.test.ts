import { once } from "node:events"
import http2 from "node:http2"
import { promisify } from "node:util"
import { Server, ServerCredentials, status } from "@grpc/grpc-js"
import { Redacted } from "effect"
import { expect, it, onTestFinished } from "vitest"
import { authority } from "../../support/certificates.js"
import { ask, down, fatal, ready, unsure } from "./support.js"

/** gRPC's own server. `answer` gets the request's bytes, and gives the response's or a status. */
const serving = async (answer, credentials = ServerCredentials.createInsecure()) => {
  const server = new Server()
  const handle = ({ request }, done) => {
    const result = answer(request)
    return Array.isArray(result) ? done(null, result) : done(result)
  }
  if (answer) server.register("/grpc.health.v1.Health/Check", handle, Buffer.from, (bytes) => bytes, "unary")
  const port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", credentials)
  onTestFinished(() => server.forceShutdown())
  return `127.0.0.1:${port}`
}

it.each([
  [[8, 1], ready("^SERVING$")],
  [[8, 2], down("^NOT_SERVING$")],
  [[8, 3], down("^SERVICE_UNKNOWN$")],
  [[], unsure("^UNKNOWN$")],
  [[0x12, 2, 8, 2, 8, 1, 0x1d, 8, 2, 8, 2, 0x20, 0x81, 1], ready("^SERVING$")],
  [[8, 1, 0x12, 9], unsure("malformed")],
  [[8, 0x81], unsure("malformed")],
  [{ code: status.NOT_FOUND, details: "no such" }, down("^NOT_FOUND.*: no such$")],
  [{ code: status.UNAVAILABLE, details: "warming up: 5% é" }, down("^UNAVAILABLE: warming up: 5% é$")],
  [{ code: status.UNAUTHENTICATED, details: "no token" }, unsure("status 16: no token$")]
])("reads the answer %j", async (answer, health) => {
  expect(await ask(`grpc://${await serving(() => answer)}`)).toEqual(health)
})

it("names the service, however long", async () => {
  const heard = []
  const address = await serving((request) => heard.push(request.toString("latin1")) && [8, 1])
  for (const service of ["", "/shop.Cart", `/${"x".repeat(200)}`]) await ask(`grpc://${address}${service}`)
  expect(heard).toEqual(["\n\0", "\n\tshop.Cart", `\n\xc8\x01${"x".repeat(200)}`])
})

it("says when there is no health service, or the answer is too long", async () => {
  expect(await ask(`grpc://${await serving()}`)).toEqual(unsure("UNIMPLEMENTED: the server has no health service"))
  expect(await ask(`grpc://${await serving(() => Array(100_000).fill(8))}`)).toEqual(unsure("longer than 65536 bytes"))
})

it("is reached over TLS, by the options", async () => {
  const { ca, issue } = authority()
  const [own, { cert, key }] = [issue(), issue()]
  const pair = { cert_chain: Buffer.from(own.cert), private_key: Buffer.from(own.key) }
  const url = `grpcs://${await serving(() => [8, 1], ServerCredentials.createSsl(Buffer.from(ca), [pair], true))}`
  const identity = { cert, key: Redacted.make(key) }
  expect(await ask(url, { ca, ...identity })).toEqual(ready("SERVING"))
  expect(await ask(url, { insecure: true, ...identity })).toEqual(ready("SERVING"))
  expect(await ask(url, identity)).toMatchObject(fatal("unknown authority"))
  expect(await ask(url, { ca })).not.toMatchObject({ ready: true })
})

it.each([
  ["a proxy's error", (response) => response.writeHead(503).end("later"), "HTTP 503 with no gRPC status"],
  ["SERVING with no trailers", (response) => response.end(Uint8Array.of(0, 0, 0, 0, 2, 8, 1)), "no gRPC status"],
  ["a stream that is reset", (response) => response.stream.close(http2.constants.NGHTTP2_INTERNAL_ERROR), "reset"]
])("does not take %s for ready", async (_, answer, text) => {
  const server = http2.createServer((_, response) => answer(response)).listen(0, "127.0.0.1")
  onTestFinished(() => void server.close())
  await once(server, "listening")
  expect(await ask(`grpc://127.0.0.1:${server.address().port}`)).toEqual(unsure(text))
})
