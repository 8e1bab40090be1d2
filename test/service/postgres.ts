import { execFileSync } from "node:child_process"
import { chownSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"

/** A PostgreSQL of our own on loopback. It refuses to run as root, so root runs it as the postgres user. */
export const startPostgres = (initdb, port) => {
  const folder = mkdtempSync(join(tmpdir(), "poller-pg-"))
  const idOf = (flag) => Number(execFileSync("id", [flag, "postgres"]))
  const user = process.getuid() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : undefined
  if (user) chownSync(folder, user.uid, user.gid)
  const run = (name, ...args) =>
    execFileSync(join(dirname(realpathSync(initdb)), name), args, { ...user, cwd: folder, encoding: "utf8" }).trim()
  const control = (...args) => run("pg_ctl", "-D", "data", "-l", "log", "-w", ...args)
  const url = (name) => `postgres://poller:db-s3cret@127.0.0.1:${port}/${name}`
  let databases = 0
  const server = {
    start: (more = "") =>
      control("-o", `-p ${port} -c listen_addresses=127.0.0.1 -c unix_socket_directories='' ${more}`, "start"),
    crash: () => control("-m", "immediate", "stop"),
    query: (database, text) => run("psql", "-XAtc", text, database),
    /** Writes one of the server's own files. */
    write: (name, text) => {
      writeFileSync(join(folder, "data", name), text, { mode: 0o600 })
      if (user) chownSync(join(folder, "data", name), user.uid, user.gid)
    },
    /** The URL of a new, empty database. */
    database: () => {
      server.query(url("postgres"), `CREATE DATABASE test${++databases}`)
      return url(`test${databases}`)
    },
    remove: () => {
      try {
        server.crash()
      } finally {
        rmSync(folder, { recursive: true, force: true })
      }
    }
  }
  run("initdb", "-D", "data", "-U", "poller", "-A", "trust", "-E", "UTF8", "--no-sync", "--no-locale")
  server.start()
  return server
}
