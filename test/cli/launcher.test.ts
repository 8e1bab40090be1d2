import { spawnSync } from "node:child_process"
import * as fs from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "vitest"
import { bin } from "../support/command.js"
import { scratch } from "../support/scratch.js"

const root = join(import.meta.dirname, "../..")

const flipped = (share) => (path) => {
  const bytes = fs.readFileSync(path)
  const from = Math.floor(share * (bytes.length - 1))
  for (let at = from; at < Math.min(from + 64, bytes.length); at++) bytes[at] ^= 0xff
  fs.writeFileSync(path, bytes)
}

const replacedBy = (make) => (path) => {
  fs.rmSync(path)
  make(path)
}

const damages = {
  empty: (path) => fs.truncateSync(path, 0),
  "cut short": (path) => fs.truncateSync(path, 1000),
  "flipped at the start": flipped(0),
  "flipped in the bytecode": flipped(0.001),
  "flipped at the end": flipped(1),
  "a folder": replacedBy((path) => fs.mkdirSync(join(path, "inner"), { recursive: true })),
  // Unlike a file without permissions, a link to itself is unreadable to root too.
  unreadable: replacedBy((path) => fs.symlinkSync(path, path))
}

it("caches its bytecode after a run that did some work, and replaces a cache that is damaged", () => {
  const folder = scratch()
  fs.cpSync(dirname(bin), folder, { recursive: true, filter: (path) => !path.includes(".cache") })
  const run = (...args) => spawnSync(process.execPath, [join(folder, "poller.js"), ...args], { encoding: "utf8" })
  const works = () => expect(run("wait", "command:printf é")).toMatchObject({ status: 0, stdout: "é" })
  const caches = () => fs.readdirSync(folder).filter((name) => name.includes(".cache"))

  expect([run("--version").status, caches()]).toEqual([0, []])
  works()
  expect(caches()).toHaveLength(1)
  const cache = join(folder, caches()[0])
  const inode = () => fs.lstatSync(cache).ino
  for (const [what, damage] of Object.entries(damages)) {
    damage(cache)
    const damaged = inode()
    works()
    expect(inode(), what).not.toBe(damaged)
    expect(fs.statSync(cache).size, what).toBeGreaterThan(100_000)
  }
  const made = inode()
  works()
  expect([inode(), caches().length]).toEqual([made, 1])
})

it("has bytecode for the service too, from the run that the tests' setup ended by a signal", async () => {
  await expect.poll(() => fs.readdirSync(dirname(bin))).toContainEqual(expect.stringMatching(/^service-.*\.cache$/))
})

it("is not built with an undici that its patch does not fit", () => {
  const folder = scratch()
  const client = join(folder, "node_modules/undici/lib/dispatcher/client.js")
  const files = {
    [client]: "exports.changed = true",
    [join(folder, "src/main.ts")]: `require(${JSON.stringify(client)})`
  }
  for (const [path, text] of Object.entries(files)) {
    fs.mkdirSync(dirname(path), { recursive: true })
    fs.writeFileSync(path, text)
  }
  fs.cpSync(join(root, "scripts"), join(folder, "scripts"), { recursive: true })
  // The status page is built first.
  fs.symlinkSync(join(root, "src/app"), join(folder, "src/app"))
  for (const name of fs.readdirSync(join(root, "node_modules")).filter((name) => name !== "undici")) {
    fs.symlinkSync(join(root, "node_modules", name), join(folder, "node_modules", name))
  }
  const built = spawnSync(process.execPath, [join(folder, "scripts/bundle.mjs")], { encoding: "utf8" })
  expect(built).toMatchObject({ status: 1, stderr: expect.stringContaining("The patch of undici does not apply") })
})

it("keeps the service out of the other commands' bundle", () => {
  const has = (kind) => {
    const name = fs.readdirSync(dirname(bin)).find((name) => new RegExp(`^${kind}-\\w+\\.js$`).test(name))
    return fs.readFileSync(join(dirname(bin), name), "utf8").includes("@effect/cluster")
  }
  expect([has("command"), has("service")]).toEqual([false, true])
})
