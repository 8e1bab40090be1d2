import { spawn, spawnSync } from "node:child_process"
import { once } from "node:events"
import { closeSync, existsSync, openSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { bin, poller, quick, start, untilDone } from "../support/command.js"
import { scratch } from "../support/scratch.js"
import { done, hang, reply, running, serve } from "../support/server.js"

describe("exit codes and output", () => {
  it("prints the final body as it came, and a line on stderr at each change", async () => {
    const api = await serve({ "/": [running, running, reply(503), reply(200, '{"state": "done", "n": 1.50}')] })
    const { code, stdout, stderr } = await poller([api.url(), untilDone, quick])
    expect([code, stdout]).toEqual([0, '{"state": "done", "n": 1.50}'])
    expect(stderr.replaceAll(`${api.url()}: `, "").split("\n")).toEqual([
      'attempt 1: 200: {"state":"running"}',
      "attempt 3: failed: 503 Service Unavailable",
      expect.stringMatching(/^Done after .+ and 4 attempts$/),
      ""
    ])
  })

  it("reports each of a thousand targets, and V8 takes the heap flags without a word", async () => {
    const api = await serve({ "*": done })
    const { code, stdout, stderr } = await poller([
      "wait",
      "-q",
      ...Array.from({ length: 1000 }, (_, id) => api.url(`/${id}`))
    ])
    expect([code, stderr, stdout.match(/"outcome":"done"/g).length]).toEqual([0, "", 1000])
  })

  it.each([
    [1, ["--fail-if", "status == 202"], reply(202)],
    [3, [], reply(404)],
    [4, ["--max-retries", 0], reply(503)],
    [124, ["--timeout", "300ms"], hang]
  ])("exits %i with nothing on stdout, and one line under --quiet", async (expected, flags, answer) => {
    const api = await serve({ "/": answer })
    const { code, stdout, stderr } = await poller(["wait", api.url(), "-q", flags])
    expect([code, stdout]).toEqual([expected, ""])
    expect(stderr).toMatch(new RegExp(`^${api.url()}: [^\n]+ attempts?[^\n]+\n$`))
  })

  it.each([
    ["SIGINT", 130, reply(202)],
    ["SIGTERM", 143, hang]
  ])("ends on %s with %i and a result line", async (signal, expected, answer) => {
    const api = await serve({ "/": answer })
    const wait = start(["wait", api.url(), "--json"])
    await expect.poll(() => api.requests.length).toBe(1)
    const { code, lines } = await wait.kill(signal)
    expect([code, lines()]).toMatchObject([
      expected,
      [{ outcome: "interrupted", attempts: 1, error: expect.any(String) }]
    ])
  })

  it("logs JSON, with no secret and no control character", async () => {
    const api = await serve({
      "/": [reply(202, "s3cret"), reply(500, "s3cret\n\u001b[2J\u009b"), reply(400, "s3cret\r")]
    })
    const { stderr } = await poller(["wait", api.url("/?sig=${SIG}"), "-v", "--log-format", "json", quick], {
      env: { SIG: "s3cret" }
    })
    const logs = stderr
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line))
    expect(new Set(logs.map(({ level }) => level))).toEqual(new Set(["debug", "info", "error"]))
    expect(logs.at(-1)).toMatchObject({ poll: api.url("/?sig=${SIG}"), outcome: "fatal" })
    expect(stderr).not.toMatch(/s3cret|[^\n\P{Cc}]/u)
  })

  const bytes = Buffer.from([0x50, 0x4b, 0xff, 0, 13, 10])

  it("writes -o byte for byte, and only on success", async () => {
    const api = await serve({ "/": reply(200, bytes), "/no": reply(404) })
    const cwd = scratch()
    expect(await poller([api.url("/no"), "-o", "out"], { cwd })).toMatchObject({ code: 3 })
    expect(readdirSync(cwd)).toEqual([])
    expect(await poller([api.url(), "-o", "out"], { cwd })).toMatchObject({ code: 0, stdout: "" })
    expect(readFileSync(join(cwd, "out"))).toEqual(bytes)
  })

  const into = async (path, args) => {
    const file = openSync(path, "w")
    const child = spawn(process.execPath, [bin, ...args], { stdio: ["ignore", file, "pipe"] })
    closeSync(file)
    const [stderr, [code]] = await Promise.all([child.stderr.toArray(), once(child, "close")])
    return { code, stderr: stderr.join("") }
  }

  it("leaves bytes that are not text alone on stdout", async () => {
    const path = join(scratch(), "out")
    await into(path, [(await serve({ "/": reply(200, bytes) })).url()])
    expect(readFileSync(path)).toEqual(bytes)
  })

  it.runIf(existsSync("/dev/full"))("is no success if stdout is full", async () => {
    const ended = await into("/dev/full", [(await serve({ "/": done })).url()])
    expect(ended).toEqual({ code: 3, stderr: expect.stringContaining("Cannot write to stdout") })
  })

  it("keeps its exit code when stdout is closed", async () => {
    const api = await serve({ "/a": done, "/b": [running, running, reply(404)] })
    const wait = start(["wait", api.url("/a"), api.url("/b"), untilDone, quick])
    wait.child.stdout.destroy()
    expect((await wait.ended).code).toBe(3)
  })
})

describe("what is sent", () => {
  it("is as in curl", async () => {
    const api = await serve({ "/": done })
    await poller([api.url(), "-XPUT", "-H", "A: ${A}", "-H", "B: 2", "-d", "a=1", "-d", "b=2", "-u", "ann:p:w"], {
      env: { A: "1\n", POLLER_HEADER: "C: 3" }
    })
    const headers = { a: "1", b: "2", c: "3", authorization: `Basic ${btoa("ann:p:w")}` }
    expect(api.requests).toMatchObject([{ method: "PUT", body: "a=1&b=2", headers }])
  })

  it.each([
    ["JSON with a byte order mark", '\ufeff{"a":"é"}\r\n', '{"a":"é"}\r\n', "application/json"],
    ["JSON in UTF-16", Buffer.from('\ufeff{"a":"é"}', "utf16le"), '{"a":"é"}', "application/json"],
    ["a form that ends in a line break", "a=1&b=2\r\n", "a=1&b=2", "application/x-www-form-urlencoded"]
  ])("may be a file of %s", async (_, content, body, type) => {
    const api = await serve({ "/": done })
    const cwd = scratch()
    writeFileSync(join(cwd, "data"), content)
    await poller([api.url(), "-d", "@data"], { cwd })
    expect(api.requests).toMatchObject([{ method: "POST", body, headers: { "content-type": type } }])
  })

  it("may come from standard input", async () => {
    const api = await serve({ "*": done })
    await poller([api.url("/a"), api.url("/b"), "-d", "@-"], { input: "[1]" })
    expect(api.requests.map(({ body }) => body)).toEqual(["[1]", "[1]"])
  })
})

describe("several targets", () => {
  it("each get a result, and the first that is not done gives the exit code", async () => {
    const api = await serve({
      "/late": [running, running, reply(200, { state: "failed" })],
      "/bad": reply(403),
      "/ok": done
    })
    const targets = ["/ok", "/late", "/bad"].map(api.url)
    const { code, lines } = await poller(["wait", targets, untilDone, "--fail-if", 'body.state == "failed"', quick])
    expect(code).toBe(1)
    expect(
      lines()
        .map(({ index, outcome }) => `${index} ${outcome}`)
        .sort()
    ).toEqual(["0 done", "1 rejected", "2 fatal"])
  })

  it("end at the first that is done under --any", async () => {
    const api = await serve({ "/never": hang, "/bad": reply(403), "/soon": [running, running, done] })
    const { code, lines, stderr } = await poller([
      "wait",
      ["/never", "/bad", "/soon"].map(api.url),
      "--any",
      untilDone,
      quick
    ])
    expect([
      code,
      lines()
        .slice(-2)
        .map(({ outcome }) => outcome)
    ]).toEqual([0, ["done", "interrupted"]])
    expect(stderr).not.toContain("Interrupted")
  })

  it("share the limits", async () => {
    const api = await serve({ "*": hang })
    await poller(["wait", ["/a", "/b", "/c"].map(api.url), "--concurrency", 2, "--timeout", "3s"])
    expect(api.requests).toHaveLength(2)
  })
})

describe("commands and files", () => {
  it("waits for a command's output", async () => {
    const target = `command:echo x >> runs; printf '{"runs":%d}' $(wc -l < runs)`
    expect(await poller(["wait", target, "--until", "body.runs == 3", quick])).toMatchObject({
      code: 0,
      stdout: '{"runs":3}'
    })
  })

  it("waits for a file to appear", async () => {
    const cwd = scratch()
    const wait = start(["wait", "file:flag", quick], { cwd })
    await expect.poll(() => wait.output.stderr).toContain("does not exist")
    spawnSync("sh", ["-c", "printf up > new && mv new flag"], { cwd })
    expect(await wait.ended).toMatchObject({ code: 0, stdout: "up" })
  })
})

it("has a demo that meets a 503 and a 429 on its way", async () => {
  const { code, stdout, stderr } = await poller(["demo"])
  expect([code, JSON.parse(stdout).state]).toEqual([0, "done"])
  expect(stderr).toMatch(/queued.*503.*429.*Done/s)
})

it("carries a cut body on for -o, and still asks whether it has changed", async () => {
  const text = '{"state":"done"}'
  const cut = (response) => {
    response.writeHead(200, { etag: '"v2"', "content-length": text.length })
    response.write(text.slice(0, 9), () => setTimeout(() => response.destroy(), 100))
  }
  const rest = reply(206, text.slice(9), { etag: '"v2"', "content-range": `bytes 9-15/${text.length}` })
  const api = await serve({ "/": [reply(200, { state: "running" }, { etag: '"v1"' }), cut, rest] })
  const path = join(scratch(), "out")
  expect((await poller([api.url(), untilDone, quick, "-o", path])).code).toBe(0)
  expect(readFileSync(path, "utf8")).toBe(text)
  expect(api.requests.map(({ headers }) => headers)).toMatchObject([
    {},
    { "if-none-match": '"v1"' },
    { range: "bytes=9-", "if-range": '"v2"' }
  ])
})
