import { spawnSync } from "node:child_process"
import { cpSync, readdirSync, readFileSync, statSync, truncateSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "vitest"
import { bin } from "../support/command.js"
import { scratch } from "../support/scratch.js"

it("caches its bytecode after a run that did some work, and replaces a cache that is damaged", () => {
  const folder = scratch()
  cpSync(dirname(bin), folder, { recursive: true, filter: (path) => !path.includes(".cache") })
  const run = (...args) => spawnSync(process.execPath, [join(folder, "poller.js"), ...args], { encoding: "utf8" })
  const works = () => expect(run("wait", "command:printf é")).toMatchObject({ status: 0, stdout: "é" })
  const caches = () => readdirSync(folder).filter((name) => name.includes(".cache"))

  expect([run("--version").status, caches()]).toEqual([0, []])
  works()
  expect(caches()).toHaveLength(1)
  const cache = join(folder, caches()[0])
  const made = statSync(cache).ino
  works()
  expect(statSync(cache).ino).toBe(made)
  truncateSync(cache, 1000)
  works()
  expect(statSync(cache).size).toBeGreaterThan(1000)
})

it("keeps the service out of the other commands' bundle", () => {
  const has = (kind) => {
    const name = readdirSync(dirname(bin)).find((name) => new RegExp(`^${kind}-\\w+\\.js$`).test(name))
    return readFileSync(join(dirname(bin), name), "utf8").includes("@effect/cluster")
  }
  expect([has("command"), has("service")]).toEqual([false, true])
})
