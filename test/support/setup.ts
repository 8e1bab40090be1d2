import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"

/** Tests kill the service, so it would never save its bytecode. This run does, and every later one starts sooner. */
const cacheService = async () => {
  const cwd = mkdtempSync(join(tmpdir(), "poller-"))
  const args = [join(import.meta.dirname, "../../dist/bin/poller.js"), "serve", "--listen", "127.0.0.1:0"]
  const service = spawn(process.execPath, args, { cwd, env: {}, timeout: 30_000 })
  service.stderr.once("data", () => service.kill())
  await once(service, "close")
  rmSync(cwd, { recursive: true })
}

/** The tests of the command run its bundle, so it is made afresh first. What this gives is awaited after them. */
export default async () => {
  await import("../../scripts/bundle.mjs")
  const cached = cacheService()
  return () => cached
}
