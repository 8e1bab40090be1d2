import { spawnSync } from "node:child_process"
import { existsSync, readFileSync } from "node:fs"
import { vi } from "vitest"

/** A zombie has ended, though in a container nothing may ever reap it. */
export const isRunning = (pid) => {
  if (!existsSync("/proc/self")) return /^\s*[^Z\s]/.test(spawnSync("ps", ["-o", "stat=", "-p", pid]).stdout)
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"))
  } catch {
    return false
  }
}

/** Waits for a shell to write a process id to `path`. */
export const pidIn = (path) =>
  vi.waitUntil(() => existsSync(path) && Number(readFileSync(path, "utf8")), { timeout: 20_000, interval: 20 })
