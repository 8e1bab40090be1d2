import net from "node:net"
import { FetchHttpClient } from "@effect/platform"
import { HttpProbe } from "effect-poller"
import { expect, it } from "vitest"
import { connect, listening } from "../../support/http.js"

/** The failure for an answer with these headers, on a connection that has served a good one. */
const failure = async (headers, layer) => {
  const answers = ["Content-Length: 2", headers].map((lines) => `HTTP/1.1 200 OK\r\nX-Good: 1\r\n${lines}\r\n\r\nok`)
  const early = layer ? "" : "HTTP/1.1 103 Early Hints\r\n\r\n"
  const { host } = await listening(
    net.createServer((socket) => socket.on("data", () => socket.write(early + answers.shift())))
  )
  const { read, fail } = await connect(layer)
  await read(HttpProbe.text(`http://${host}`))
  return fail(HttpProbe.text(`http://${host}`))
}

it.each([
  ["X-Bad Name: s3cret", '"X-Bad Name" has a space or another forbidden character in its name'],
  ["Content-Length: 2\r\nX-\u001b[2J: 1", '"X-\\u001b[2J" has a space or another forbidden character in its name'],
  ["Set-Cookie: s3cret\u0001", '"Set-Cookie" has a control character in its value'],
  ["X-Note: a\nX-Other: b", '"X-Note" has a control character in its value'],
  ["X-Note: a\r\n s3cret", '"X-Note" runs over more than one line'],
  ["id=s3cret", '"id" has no colon'],
  ["Content-Length: 2, 2", '"Content-Length" is not a number'],
  ["Content-Length: 2\r\nContent-Length: 3", `"Content-Length" gives the body's length a second time`],
  ["Content-Length: 2\r\nTransfer-Encoding: chunked", `"Transfer-Encoding" gives the body's length a second time`]
])("the transport names the bad header in %j", async (headers, fault) => {
  expect(await failure(headers)).toMatchObject({ _tag: "Retryable", message: `the answer's header ${fault}` })
})

it("fetch can tell only that there is one", async () => {
  expect((await failure("X-Note: \u0001", FetchHttpClient.layer)).message).toBe("the answer has a malformed header")
})
