import * as fs from "node:fs"
import { dirname, join } from "node:path"
import { Effect } from "effect"
import { expect, it } from "vitest"
import * as History from "../../src/node/History.js"
import { program, scratch } from "../support/scratch.js"

const run = Effect.runPromise
const failure = async (effect) => (await run(Effect.flip(effect))).message
const file = (content) => {
  const path = join(scratch(), "history.json")
  if (content !== undefined) fs.writeFileSync(path, content)
  return path
}

it("reads the sample, also as a Windows editor saves it", async () => {
  const sample = join(import.meta.dirname, "../fixtures/history.json")
  const saved = `\ufeff${fs.readFileSync(sample, "utf8").replaceAll("\n", "\r\n")}`
  for (const path of [sample, file(saved), file(Buffer.from(saved, "utf16le"))]) {
    expect(await run(History.read(path))).toEqual([
      118000,
      131500.5,
      [0, 5003],
      [115021, 120026],
      [122410, 126733],
      [109870, 114205]
    ])
  }
})

it.each([undefined, "", " \r\n", "[]"])("finds no runs in %j, and appends in whole milliseconds", async (content) => {
  const path = file(content)
  expect(await run(History.read(path))).toEqual([])
  await run(Effect.all([History.append(path, [0.2, 10.7]), History.append(path, 5.4)]))
  expect(fs.readFileSync(path, "utf8")).toBe("[\n  [0,11],\n  5\n]\n")
})

it.each([
  ["[1, 2", "is not valid JSON"],
  ['{"runs":[]}', "must be a JSON array"],
  ['[1, "90s"]', "entry 2 is '90s'"],
  ["[-1]", "entry 1 is -1"],
  ["[1, null]", "entry 2 is null"],
  ["[1e999]", "entry 1 is Infinity"],
  ["[[2, 1]]", "entry 1 is [ 2, 1 ]"],
  ["[[1, 2, 3]]", "entry 1 is [ 1, 2, 3 ]"],
  ["[".repeat(100_000) + "]".repeat(100_000), "entry 1 is"],
  [" ".repeat(1_000_001), "larger than the limit"]
])("refuses damaged file %#, and leaves it alone", async (content, message) => {
  const path = file(content)
  expect(await failure(History.read(path))).toContain(message)
  expect(await failure(History.append(path, 1))).toContain(path)
  expect([fs.readFileSync(path, "utf8"), fs.readdirSync(dirname(path))]).toEqual([content, ["history.json"]])
})

it("reports a missing folder before there is a run to lose", async () => {
  expect(await failure(History.read(join(scratch(), "no/history.json")))).toMatch(/folder does not exist/)
})

it("never writes a run that it could not read", async () => {
  const path = file()
  expect(await failure(History.append(path, [2, 1]))).toMatch(/Cannot add/)
  expect(fs.existsSync(path)).toBe(false)
})

it("keeps the newest 100", async () => {
  const runs = Array.from({ length: 101 }, (_, index) => index)
  const path = file(JSON.stringify(runs.slice(0, 100)))
  await run(History.append(path, 100))
  expect(await run(History.read(path))).toEqual(runs.slice(1))
})

it("loses no run when processes finish together", async () => {
  const path = file()
  const start = program(`console.log("ready")
    for await (const _ of process.stdin);
    for (let step = 0; step < 5; step++) await Effect.runPromise(History.append(args[0], 5 * args[1] + step))`)
  const all = Array.from({ length: 8 }, (_, index) => start(path, String(index)))
  await Promise.all(all.map(({ spoke }) => spoke))
  for (const { child } of all) child.stdin.end()
  expect(await Promise.all(all.map(({ exited }) => exited))).toEqual(Array(8).fill([0, null]))
  expect((await run(History.read(path))).toSorted((a, b) => a - b)).toEqual([...Array(40).keys()])
  expect(fs.readdirSync(dirname(path))).toEqual(["history.json"])
}, 60_000)
