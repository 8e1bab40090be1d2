import { execFileSync } from "node:child_process"
import { chownSync, realpathSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { scratch } from "./scratch.js"

/** A new cluster for one test, with `files` in it. PostgreSQL refuses to run as root, so root runs it as `user`. */
export const postgresFolder = (initdb, files) => {
  const data = scratch()
  const idOf = (flag) => Number(execFileSync("id", [flag, "postgres"]))
  const user = { cwd: data, ...(process.getuid() === 0 && { uid: idOf("-u"), gid: idOf("-g") }) }
  const handOver = (path) => user.uid && chownSync(path, user.uid, user.gid)
  const program = (name) => join(dirname(realpathSync(initdb)), name)
  handOver(data)
  execFileSync(program("initdb"), ["-D", data, "-U", "poller", "-A", "trust", "--no-locale", "--no-sync"], user)
  for (const [name, text] of Object.entries(files)) {
    writeFileSync(join(data, name), text, { mode: 0o600 })
    handOver(join(data, name))
  }
  return { data, user, program }
}
