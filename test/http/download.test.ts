import { gzipSync } from "node:zlib"
import { FetchHttpClient } from "@effect/platform"
import { Effect, Sink } from "effect"
import { Fatal, HttpJob } from "effect-poller"
import { Transport } from "effect-poller/node"
import { describe, expect, it } from "vitest"
import { brisk, connect, into, sent } from "../support/http.js"
import { reply, reset, serve } from "../support/server.js"

const [first, second] = ["0123456789", "abcdefghij"]
const v1 = { etag: '"v1"' }
const date = "Tue, 15 Nov 1994 08:12:31 GMT"
const earlier = "Tue, 15 Nov 1994 08:12:30 GMT"

/** Sends the start of a body, and closes the connection. */
const cut =
  (headers, body = first, at = 4) =>
  (response) => {
    response.writeHead(200, { "content-length": body.length, ...headers }).write(body.slice(0, at))
    setTimeout(() => response.socket.end(), 20)
  }
const part = (range, body, headers = v1) => reply(206, body, { "content-range": `bytes ${range}`, ...headers })
const rest = part("4-9/10", first.slice(4))
const changed = reply(200, second, { etag: '"v2"' })

describe.each([
  ["the transport", Transport.layer({ env: {} })],
  ["FetchHttpClient", FetchHttpClient.layer]
])("a download over %s", (_, layer) => {
  /** Runs a job whose result is on another origin. `saved` is what each run of the destination that ended was given. */
  const download = async (replies, options, sink = into) => {
    const cdn = await serve({ "*": replies })
    let links = 0
    const api = await serve({
      "/start": reply(202, "", { location: "/op" }),
      "/op": reply(303, "", { location: "/file" }),
      "/file": (response) => reply(302, "", { location: cdn.url(`/file?sig=${links++}`) })(response)
    })
    const saved = []
    const saveTo = Sink.suspend(() => {
      const chunks = []
      return Sink.map(sink(chunks), () => saved.push(Buffer.concat(chunks).toString()))
    })
    const job = HttpJob.run(api.url("/start"), { saveTo }, { ...brisk, ...options })
    const end = await (await connect(layer)).run(
      Effect.match(job, { onSuccess: ({ status }) => status, onFailure: (error) => error })
    )
    expect(sent(api, "if-range").filter(Boolean)).toEqual([])
    return {
      end,
      saved,
      cdn,
      ranges: sent(cdn, "range")
        .map((range = "all") => range)
        .join(" ")
    }
  }

  it.each([
    ["a cut", [cut(v1), rest], "all bytes=4-"],
    ["faults in between", [cut(v1), reset, reply(503), rest], "all bytes=4- bytes=4- bytes=4-"],
    ["a part that stops short", [cut(v1), part("4-6/10", "456"), part("7-9/10", "789")], "all bytes=4- bytes=7-"],
    [
      "a cut of unknown length",
      [
        (response) => response.writeHead(200, v1).write("0123", () => setTimeout(() => response.socket.end(), 20)),
        rest
      ],
      "all bytes=4-"
    ],
    [
      "a cut with only a date",
      [cut({ date, "last-modified": earlier }), part("4-9/10", "456789", { "last-modified": earlier })],
      "all bytes=4-"
    ]
  ])("carries on after %s", async (_, replies, ranges) => {
    const run = await download(replies)
    expect(run).toMatchObject({ end: 200, saved: [first], ranges })
    expect([v1.etag, earlier]).toContain(sent(run.cdn, "if-range")[1])
  })

  it.each([
    ["no validator", {}],
    ["a weak ETag", { etag: 'W/"v1"', date, "last-modified": earlier }],
    ["a date from the same second", { date, "last-modified": date }],
    ["no ranges on offer", { ...v1, "accept-ranges": "none" }],
    ["compression", { ...v1, "content-encoding": "gzip" }]
  ])("starts over with %s", async (_, headers) => {
    const body = headers["content-encoding"] ? gzipSync(first.repeat(9), { level: 0 }) : first
    expect(await download([cut(headers, body, body.length - 6), changed])).toMatchObject({
      saved: [second],
      ranges: "all all"
    })
  })

  it("takes a 200 in place of the rest as the whole", async () => {
    expect(await download([cut(v1), changed])).toMatchObject({ saved: [second], ranges: "all bytes=4-" })
  })

  it.each([
    ["a 416", reply(416)],
    ["a part of another version", part("4-9/10", "efghij", { etag: '"v2"' })],
    ["a part with no validator", part("4-9/10", "efghij", {})],
    ["a part from elsewhere", part("5-9/10", "56789")],
    ["a part of another length", part("4-10/11", "4567890")],
    ["a part with no range", reply(206, "456789", v1)],
    ["a part that is too long", part("4-9/10", "456789x")],
    ["a part that is compressed", part("4-9/10", "456789", { ...v1, "content-encoding": "x-odd" })]
  ])("starts over after %s", async (_, wrong) => {
    expect(await download([cut(v1), wrong, changed])).toMatchObject({ saved: [second], ranges: "all bytes=4- all" })
  })

  it("never takes a part for the whole", async () => {
    const run = await download([cut(v1), part("5-9/10", "56789")], { maxRetries: 2 })
    expect(run).toMatchObject({ end: { _tag: "Exhausted" }, saved: [] })
  })

  it("carries on in memory too, within the limit on size, and still sends validators", async () => {
    const running = reply(200, { status: "running" }, { etag: '"s"' })
    const api = await serve({
      "/start": reply(202, "", { location: "/op" }),
      "/op": [running, reply(304), cut(v1), rest, (response) => response.writeHead(200, v1).end(first)]
    })
    const { run } = await connect(layer)
    expect((await run(HttpJob.run(api.url("/start"), {}, brisk))).text).toBe(first)
    expect([sent(api, "if-none-match")[2], sent(api, "range").at(-1)]).toEqual(['"s"', "bytes=4-"])
    const { message } = await run(Effect.flip(HttpJob.run(api.url("/start"), { maxBody: 9 }, brisk)))
    expect(message).toMatch(/over the limit of 9 bytes; the job/)
  })

  describe("that is too long to hold", () => {
    const [long, at] = [Array.from({ length: 170 }, (_, n) => `${n % 10}`.repeat(100_000)).join(""), 16_500_000]
    const start = (close) => (response) =>
      response
        .writeHead(200, { ...v1, "content-length": long.length })
        .write(long.slice(0, at), () => close && response.socket.end())
    const longRest = (response, { headers }) => {
      const from = Number(/\d+/.exec(headers.range))
      part(`${from}-${long.length - 1}/${long.length}`, long.slice(from))(response)
    }

    it.each([
      ["a cut", true, undefined],
      ["a silence", false, { attemptTimeout: 700 }]
    ])("goes on into the same run of the destination after %s", async (_, close, options) => {
      const { saved, ranges } = await download([start(close), longRest], options)
      expect([saved.length, saved[0] === long, ranges]).toEqual([1, true, expect.stringMatching(/^all( bytes=\d+-)+$/)])
    })

    it("is dropped from the destination when the version changes, or the job ends", async () => {
      let stopped = 0
      const tidy = (chunks) =>
        Sink.ensuring(
          into(chunks),
          Effect.sync(() => stopped++)
        )
      expect([(await download([start(true), changed], {}, tidy)).saved, stopped]).toEqual([[second], 2])
      expect([(await download([start(true)], { maxRetries: 0 }, tidy)).saved, stopped]).toEqual([[], 3])
    })

    it("fails with its destination", async () => {
      const { end } = await download([reply(200, long)], {}, () =>
        Sink.fail(new Fatal({ message: "the disk is full" }))
      )
      expect(end).toMatchObject({ _tag: "Fatal", message: expect.stringContaining("the disk is full") })
    })
  })
})
