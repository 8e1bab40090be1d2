/**
 * Measures the built `poller serve` on loopback, on Linux: `npm run build && npx tsx bench/service.ts [INITDB]`.
 * With the path of PostgreSQL's `initdb`, it also measures two workers on a server of its own.
 */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs"
import { createServer } from "node:http"
import { loadavg, tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { startPostgres } from "../test/service/postgres.js"

const bin = join(import.meta.dirname, "../dist/bin/poller.js")
let interval = 5000
const window = 20_000

/** When each poll last came, and by how much each gap was longer than the interval. */
const lastSeen = new Map<string, number>()
let lateness: Array<number> = []
const target = createServer(({ url = "" }, response) => {
  const [before, now] = [lastSeen.get(url), performance.now()]
  if (before !== undefined) lateness.push(now - before - interval)
  lastSeen.set(url, now)
  response.setHeader("content-type", "application/json").end('{"state":"running","progress":42}')
})
target.keepAliveTimeout = 60_000

const portOf = async (server = createServer()): Promise<number> => {
  const address = await once(server.listen(0, "127.0.0.1"), "listening").then(() => server.address())
  if (server !== target) await once(server.close(), "close")
  return typeof address === "object" && address ? address.port : 0
}
const origin = `http://127.0.0.1:${await portOf(target)}`

const startWorker = async (cwd: string, flags: ReadonlyArray<string>) => {
  const child = spawn(process.execPath, [bin, "serve", "--listen", "127.0.0.1:0", ...flags], { cwd })
  process.on("exit", () => child.kill("SIGKILL"))
  const url = await new Promise<string>((resolve) =>
    child.stderr.on("data", (text) => {
      const found = /Listening on (http\S+)/.exec(text)?.[1]
      if (found) resolve(found)
    })
  )
  const proc = (name: string): string => readFileSync(`/proc/${child.pid}/${name}`, "utf8")
  return {
    url,
    stop: (signal: NodeJS.Signals) => child.kill(signal) && once(child, "exit"),
    megabytes: () => Number(/VmRSS:\s+(\d+)/.exec(proc("status"))?.[1]) / 1000,
    cpuMillis: () => 10 * sum(proc("stat").split(" ").slice(13, 15).map(Number))
  }
}

const sum = (numbers: ReadonlyArray<number>): number => numbers.reduce((a, b) => a + b, 0)

type Postgres = ReturnType<typeof startPostgres>

const deploy = async (postgres: Postgres | undefined, flags: ReadonlyArray<string> = []) => {
  const cwd = mkdtempSync(join(tmpdir(), "poller-bench-"))
  process.on("exit", () => rmSync(cwd, { recursive: true, force: true }))
  const db = postgres?.database()
  const member = async () => startWorker(cwd, ["--db", db, "--cluster-listen", `127.0.0.1:${await portOf()}`, ...flags])
  const workers = await Promise.all(db ? [member(), member()] : [startWorker(cwd, flags)])
  // The workers share out the lanes.
  await sleep(4000)
  const bytes = (): number =>
    postgres
      ? Number(
          postgres.query(db, "SELECT pg_total_relation_size('poller_polls') + pg_total_relation_size('poller_events')")
        )
      : sum(readdirSync(cwd).map((name) => (name.endsWith(".db") ? statSync(join(cwd, name)).size : 0)))
  /** Spread over one interval at least, as polls that arrive by themselves would be. */
  const add = async (count: number, pause: string): Promise<void> => {
    const start = performance.now()
    const client = async (first: number): Promise<void> => {
      for (let n = first; n < count; n += 50) {
        await sleep(Math.max(0, start + (n * interval) / count - performance.now()))
        const body = JSON.stringify({ watch: `${origin}/${n}`, interval: pause, for: "1h" })
        const response = await fetch(`${workers[n % workers.length]?.url}/polls/${n}`, { method: "PUT", body })
        if (response.status !== 201) throw new Error(await response.text())
        await response.arrayBuffer()
      }
    }
    lastSeen.clear()
    await Promise.all(Array.from({ length: 50 }, (_, first) => client(first)))
  }
  return { workers, bytes, add, stop: () => Promise.all(workers.map((worker) => worker.stop("SIGTERM"))) }
}

const steady = async (postgres: Postgres | undefined, polls: number, pause: number): Promise<void> => {
  interval = pause
  const { workers, bytes, add, stop } = await deploy(postgres)
  const idle = sum(workers.map((worker) => worker.megabytes()))
  await add(polls, `${interval}ms`)
  await sleep(5000)
  const cpu = (): number => sum(workers.map((worker) => worker.cpuMillis()))
  const before = { bytes: bytes(), cpu: cpu(), at: performance.now() }
  lateness = []
  await sleep(window)
  const late = lateness.toSorted((a, b) => a - b)
  const row = {
    polls,
    "interval s": interval / 1000,
    "requests/s": Math.round((1000 * late.length) / (performance.now() - before.at)),
    "late p50 ms": Math.round(late[Math.floor(late.length * 0.5)] ?? Number.NaN),
    "late p99 ms": Math.round(late[Math.floor(late.length * 0.99)] ?? Number.NaN),
    "CPU µs/request": Math.round((1000 * (cpu() - before.cpu)) / late.length),
    "idle MB": Math.round(idle),
    MB: Math.round(sum(workers.map((worker) => worker.megabytes()))),
    "bytes/request": Math.round((bytes() - before.bytes) / late.length),
    load: loadavg()[0]
  }
  const since = performance.now()
  const kills = postgres !== undefined && polls <= 500
  if (kills) {
    await workers[0]?.stop("SIGKILL")
    const killed = performance.now()
    while (Math.min(...lastSeen.values()) < killed) await sleep(50)
  }
  const takeover = performance.now()
  await stop()
  const seconds = (millis: number): number => Math.round(millis / 100) / 10
  console.log({
    ...row,
    "takeover s": kills && seconds(takeover - since),
    "stop s": seconds(performance.now() - takeover)
  })
}

/** The database's size in kB while 50 watches poll as fast as they can, keeping 100 lines each. */
const growth = async (postgres: Postgres | undefined): Promise<string> => {
  interval = 1000
  const { bytes, add, stop } = await deploy(postgres, ["--keep-events", "100"])
  await add(50, "0s")
  lateness = []
  const samples: Array<string> = []
  for (let sample = 0; sample < 4; sample++) {
    await sleep(8000)
    samples.push(`${Math.round(bytes() / 1000)} kB after ${lateness.length} requests`)
  }
  await stop()
  return samples.join(", ")
}

const [initdb] = process.argv.slice(2)
const server = initdb === undefined ? undefined : startPostgres(initdb, await portOf())
process.setMaxListeners(0)
process.on("exit", () => server?.remove())
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1))
// PostgreSQL reuses space only after its autovacuum, which would otherwise come once a minute.
const settings = server?.database()
for (const text of ["ALTER SYSTEM SET autovacuum_naptime = 3", "SELECT pg_reload_conf()"]) server?.query(settings, text)
for (const postgres of server ? [undefined, server] : [undefined]) {
  console.log(postgres ? "PostgreSQL, two workers" : "SQLite")
  await steady(postgres, 500, 2000)
  await steady(postgres, 5000, 20_000)
  console.log(await growth(postgres))
}
target.close().closeAllConnections()
