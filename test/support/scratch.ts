import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { buildSync } from "esbuild"
import { onTestFinished } from "vitest"

/** A folder that lasts for one test. */
export const scratch = () => {
  const folder = mkdtempSync(join(tmpdir(), "poller-"))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Bundles a program that sees `args` and the modules below. Each call of the result starts a process. */
export const program = (body) => {
  const outfile = join(scratch(), "program.mjs")
  const contents = `import * as Effect from "effect/Effect"
    import * as History from "./src/node/History.ts"
    import * as files from "./src/node/files.ts"
    import * as fileLock from "./src/node/fileLock.ts"
    import * as NodeDownload from "./src/node/NodeDownload.ts"
    import * as Stream from "effect/Stream"
    const args = process.argv.slice(2)
    ${body}`
  const resolveDir = join(import.meta.dirname, "../..")
  buildSync({ stdin: { contents, resolveDir }, bundle: true, platform: "node", format: "esm", outfile })
  return (...args) => {
    const child = spawn(process.execPath, [outfile, ...args], { stdio: ["pipe", "pipe", "inherit"] })
    onTestFinished(() => void child.kill("SIGKILL"))
    return { child, spoke: once(child.stdout, "data"), exited: once(child, "exit") }
  }
}
