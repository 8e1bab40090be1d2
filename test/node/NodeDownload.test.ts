import { execFileSync } from "node:child_process"
import * as fs from "node:fs"
import { readFile } from "node:fs/promises"
import { dirname, join } from "node:path"
import { text } from "node:stream/consumers"
import { Effect, Fiber, Stream } from "effect"
import { NodeDownload } from "effect-poller/node"
import { expect, it } from "vitest"
import { program, scratch } from "../support/scratch.js"

const run = Effect.runPromise
const bytes = (...parts) => Stream.encodeText(Stream.make(...parts))
const cutOff = Stream.concat(bytes("half"), Stream.fail("reset"))
const fresh = () => join(scratch(), "result")
const beside = (path) => fs.readdirSync(dirname(path))

it("writes every byte, and only those of the last run", async () => {
  const path = fresh()
  const sink = await run(NodeDownload.toFile(path))
  expect(beside(path)).toEqual([])
  expect(await run(Effect.flip(Stream.run(cutOff, sink)))).toBe("reset")
  expect(beside(path)).toEqual([])
  const chunks = [Buffer.from([0xef, 0xbb, 0xbf, 0]), Buffer.alloc(1_000_000, 0xff), Buffer.from("\r\n")]
  await run(Stream.run(Stream.fromIterable(chunks), sink))
  expect(fs.readFileSync(path).equals(Buffer.concat(chunks))).toBe(true)
  await run(Stream.run(Stream.empty, sink))
  expect(fs.readFileSync(path, "utf8")).toBe("")
  expect(beside(path)).toEqual(["result"])
})

it("leaves the old file alone while it streams, and after an interrupt", async () => {
  const path = fresh()
  fs.writeFileSync(path, "old")
  const sink = await run(NodeDownload.toFile(path))
  const fiber = Effect.runFork(Stream.run(Stream.concat(bytes("partial"), Stream.never), sink))
  const contents = () => beside(path).map((name) => fs.readFileSync(join(dirname(path), name), "utf8"))
  await expect.poll(() => contents().sort()).toEqual(["old", "partial"])
  await run(Fiber.interrupt(fiber))
  expect(contents()).toEqual(["old"])
})

it("writes through a link, and keeps the mode", async () => {
  const [path, link] = [fresh(), fresh()]
  fs.writeFileSync(path, "old", { mode: 0o700 })
  fs.symlinkSync(path, link)
  await run(Effect.flatMap(NodeDownload.toFile(link), (sink) => Stream.run(bytes("new"), sink)))
  expect([fs.readFileSync(path, "utf8"), fs.statSync(path).mode & 0o777]).toEqual(["new", 0o700])
})

it.each([
  [() => scratch(), "it is a folder"],
  [() => `${fresh()}/`, "it is a folder"],
  [() => join(fresh(), "below"), "its folder does not exist"]
])("is fatal at once where it cannot write (%#)", async (make, reason) => {
  const path = make()
  expect(await run(Effect.flip(NodeDownload.toFile(path)))).toMatchObject({
    _tag: "Fatal",
    message: `Cannot write ${path}: ${reason}`
  })
})

it("gives a pipe only a whole result, and does not replace it", async () => {
  const path = fresh()
  execFileSync("mkfifo", [path])
  const sink = await run(NodeDownload.toFile(path))
  const received = readFile(path, "utf8")
  await run(Effect.flip(Stream.run(cutOff, sink)))
  await run(Stream.run(bytes("who", "le"), sink))
  expect([await received, fs.statSync(path).isFIFO()]).toEqual(["whole", true])
})

it("writes to stdout by any of its names, and leaves it open", async () => {
  const start = program(`for (const path of args) {
    await Effect.runPromise(Effect.flatMap(NodeDownload.toFile(path), (sink) => Stream.run(Stream.make(Buffer.from(path)), sink)))
    console.log(";")
  }`)
  const { child } = start("/dev/stdout", "/dev/null", "-", "/dev/fd/1")
  expect(await text(child.stdout)).toBe("/dev/stdout;\n;\n-;\n/dev/fd/1;\n")
})

it("removes what a killed download left, but not what a running one has", async () => {
  const path = fresh()
  const { child, spoke, exited } = program(`
    const write = Effect.flatMap(files.draft(args[0]), () => Effect.zipRight(Effect.log("open"), Effect.never))
    await Effect.runPromise(Effect.scoped(write))`)(path)
  await spoke
  await run(NodeDownload.toFile(path))
  expect(beside(path)).toEqual([expect.stringMatching(/^\.poller-.*\.tmp$/)])
  child.kill("SIGKILL")
  await exited
  await run(NodeDownload.toFile(path))
  expect(beside(path)).toEqual([])
})
