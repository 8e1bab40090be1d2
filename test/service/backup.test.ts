import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import Database from "libsql"
import { expect, it } from "vitest"
import { poller } from "../support/command.js"
import { scratch } from "../support/scratch.js"
import { done, serve } from "../support/server.js"
import { embedded, feed, feedPoll, service } from "./support.js"

/** Reads a copy of the backup, which must be sound by itself. */
const idsIn = (path) => {
  const copy = join(scratch(), "copy.db")
  copyFileSync(path, copy)
  const database = new Database(copy)
  expect(database.prepare("PRAGMA integrity_check").all()).toEqual([{ integrity_check: "ok" }])
  return database.prepare("SELECT id FROM poller_polls ORDER BY id").pluck().all()
}

it("is made at the start and each hour, while polls write, and a service carries on from it", async () => {
  const api = await serve({ "/feed": feed })
  const { add, clock, cwd, logs } = await embedded({ backup: "copy.db", keepEvents: 1_000_000 })
  const path = join(cwd, "copy.db")
  expect([idsIn(path), statSync(path).mode & 0o777]).toEqual([[], 0o600])
  await add("feed", { ...feedPoll(api), for: "none" })
  await expect.poll(() => api.requests.length).toBeGreaterThan(5)
  clock.skip("1 hour")
  await expect.poll(() => logs.join()).toContain("Backed up")
  expect(idsIn(path)).toEqual(["feed"])

  const restored = scratch()
  copyFileSync(path, join(restored, "poller.db"))
  const { seen } = await (await embedded({ cwd: restored, clock, keepEvents: 1_000_000 })).events("feed")
  const asked = api.requests.length
  await expect.poll(() => seen.length).toBeGreaterThan(asked)
  // The skip may have timed an attempt out.
  const ids = seen.flatMap((line) => line.item?.id ?? [])
  expect(ids).toEqual(ids.map((_, index) => index + 1))
})

it("is made on SIGHUP, and the database stays locked", async () => {
  const api = await serve({ "/j": done })
  const { add, child, cwd, output } = await service(["--backup", "copy.db"])
  await add("a", { wait: api.url("/j") })
  child.kill("SIGHUP")
  await expect.poll(() => output.stderr).toContain("Backed up to copy.db")
  expect(idsIn(join(cwd, "copy.db"))).toEqual(["a"])
  const second = await poller(["serve", "--listen", "127.0.0.1:0"], { cwd })
  expect(second).toMatchObject({ code: 2, stderr: expect.stringMatching(/poller\.db.*in use/) })
})

it("refuses a place that it cannot write, and outlives one that goes", async () => {
  await expect(embedded({ backup: "absent/copy.db" })).rejects.toThrow(/^--backup: .*folder does not exist/)
  for (const backup of ["poller.db", "poller.db-wal"]) {
    await expect(embedded({ backup })).rejects.toThrow(/^--backup: .*database itself/)
  }
  const cwd = scratch()
  mkdirSync(join(cwd, "mount"))
  const { call, clock, logs } = await embedded({ cwd, backup: "mount/copy.db" })
  rmSync(join(cwd, "mount"), { recursive: true })
  clock.skip("1 hour")
  await expect.poll(() => logs.join()).toMatch(/ERROR.*folder does not exist/)
  expect((await call("GET", "/healthz")).status).toBe(200)
})

it("keeps the backup that it finds beside a new database", async () => {
  const cwd = scratch()
  writeFileSync(join(cwd, "copy.db"), "all that is left")
  const first = await embedded({ cwd, backup: "copy.db" })
  await (await first.again()).stop()
  expect(readFileSync(join(cwd, "copy.db.old"), "utf8")).toBe("all that is left")
  expect(readdirSync(cwd).sort()).toEqual(["copy.db", "copy.db.old", "poller.db"])
})
