/**
 * Measures the built `poller serve` on loopback, on Linux: `npm run build && npx tsx bench/service.ts [FLAGS] [PART...]`.
 *
 *   --polls N, --interval SECONDS   How many watches, and their pause. Default: 10000 and 60.
 *   --seed                          They are written to the database, all overdue, and not sent to the API.
 *   --etag                          Their answers have an ETag, which a parked poll keeps in memory.
 *   --initdb PATH, --workers N      PostgreSQL, on a server of its own, in place of SQLite.
 *   PART                            After the steady state: `restart`, or with several workers `takeover`.
 *                                   `growth` measures the database's size, and nothing else.
 */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, readFileSync, rmSync, statSync } from "node:fs"
import { createServer } from "node:http"
import { loadavg, tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { parseArgs } from "node:util"
import Database from "libsql"
import { laneOf } from "../src/app/service/storage/format.js"
import { startPostgres } from "../test/service/postgres.js"
import { freePort } from "../test/support/daemon.js"

const { values: flags, positionals: parts } = parseArgs({
  allowPositionals: true,
  options: {
    polls: { type: "string", default: "10000" },
    interval: { type: "string", default: "60" },
    workers: { type: "string", default: "1" },
    seed: { type: "boolean" },
    etag: { type: "boolean" },
    initdb: { type: "string" }
  }
})
const bin = join(import.meta.dirname, "../dist/bin/poller.js")
const [polls, interval] = [Number(flags.polls), Number(flags.interval) * 1000]

const sum = (numbers: ReadonlyArray<number>): number => numbers.reduce((a, b) => a + b, 0)
const seconds = (millis: number): number => Math.round(millis / 10) / 100

/** When each poll last came, and for each request its time and by how much its pause was longer than the interval. */
const lastSeen = new Map<string, number>()
let requests: Array<{ readonly at: number; readonly late: number }> = []
const target = createServer(({ url = "" }, response) => {
  const at = performance.now()
  requests.push({ at, late: at - (lastSeen.get(url) ?? at - interval) - interval })
  lastSeen.set(url, at)
  if (flags.etag) response.setHeader("etag", `"${at}"`)
  response.setHeader("content-type", "application/json").end('{"state":"running","progress":42}')
})
target.keepAliveTimeout = 60_000
const targetPort = await freePort()
await once(target.listen(targetPort, "127.0.0.1"), "listening")

const cwd = mkdtempSync(join(tmpdir(), "poller-bench-"))
const postgres = flags.initdb === undefined ? undefined : startPostgres(flags.initdb, await freePort())
const db = postgres?.database()
process.on("exit", () => {
  postgres?.remove()
  rmSync(cwd, { recursive: true, force: true })
})
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1))

const startWorker = async (...more: ReadonlyArray<string>) => {
  const address = `127.0.0.1:${await freePort()}`
  const cluster = db ? ["--db", db, "--cluster-listen", `127.0.0.1:${await freePort()}`] : []
  const args = [bin, "serve", "--listen", address, "--max-polls", `${polls}`, ...cluster, ...more]
  const spawned = performance.now()
  const child = spawn(process.execPath, args, { cwd, stdio: ["ignore", "ignore", "inherit"] })
  process.prependListener("exit", () => child.kill("SIGKILL"))
  while (!(await fetch(`http://${address}/healthz`).catch(() => undefined))?.ok) await sleep(10)
  const proc = (name: string): string => readFileSync(`/proc/${child.pid}/${name}`, "utf8")
  return {
    url: `http://${address}`,
    startMillis: performance.now() - spawned,
    stop: (signal: NodeJS.Signals) => child.kill(signal) && once(child, "exit"),
    peakMegabytes: () => Number(/VmHWM:\s+(\d+)/.exec(proc("status"))?.[1]) / 1000,
    cpuMillis: () => 10 * sum(proc("stat").split(" ").slice(13, 15).map(Number))
  }
}

type Workers = ReadonlyArray<Awaited<ReturnType<typeof startWorker>>>

const startWorkers = (...more: ReadonlyArray<string>): Promise<Workers> =>
  Promise.all(Array.from({ length: Number(flags.workers) }, () => startWorker(...more)))
const stop = (workers: Workers): Promise<unknown> => Promise.all(workers.map((worker) => worker.stop("SIGTERM")))
const peak = (workers: Workers): number => Math.round(sum(workers.map((worker) => worker.peakMegabytes())))

const specOf = (id: string, pause: number): string =>
  JSON.stringify({ watch: `http://127.0.0.1:${targetPort}/${id}`, interval: `${pause}ms`, for: "none" })

/** Spread over `during` at least, as polls that arrive by themselves would be. */
const add = async (workers: Workers, count: number, pause: number, during: number): Promise<void> => {
  const start = performance.now()
  const client = async (first: number): Promise<void> => {
    for (let n = first; n < count; n += 50) {
      await sleep(Math.max(0, start + (n * during) / count - performance.now()))
      const body = specOf(String(n), pause)
      const response = await fetch(`${workers[n % workers.length]?.url}/polls/${n}`, { method: "PUT", body })
      if (response.status !== 201) throw new Error(await response.text())
      await response.arrayBuffer()
    }
  }
  await Promise.all(Array.from({ length: 50 }, (_, first) => client(first)))
}

/** The API would take many minutes over 100,000. */
const seed = (): void => {
  const sqlite = postgres ? undefined : new Database(join(cwd, "poller.db"))
  for (let first = 0; first < polls; first += 500) {
    const rows = Array.from({ length: Math.min(500, polls - first) }, (_, at) => {
      const id = String(first + at)
      return `('${id}', 'api', 'watch', '${id}', '${specOf(id, interval)}', ${laneOf(id)}, ${Date.now()})`
    })
    const insert = `INSERT INTO poller_polls (id, source, kind, target, spec, lane, created_at) VALUES ${rows}`
    sqlite?.exec(insert)
    postgres?.query(db, insert)
  }
  sqlite?.close()
}

/** The seconds until every poll has come again, six minutes at most, and the most requests in any one of them. */
const allPolled = async (): Promise<object> => {
  const since = performance.now()
  requests = []
  const polled = (): number => [...lastSeen.values()].filter((at) => at > since).length
  while (polled() < polls && performance.now() - since < 360_000) await sleep(250)
  const bySecond = new Map<number, number>()
  for (const second of requests.map(({ at }) => Math.floor(at / 1000)))
    bySecond.set(second, 1 + (bySecond.get(second) ?? 0))
  const latest = requests.reduce((most, { late }) => Math.max(most, late), 0)
  return {
    polled: polled(),
    s: seconds(performance.now() - since),
    "latest s": seconds(latest),
    "busiest second": Math.max(...bySecond.values())
  }
}

const steady = async (workers: Workers): Promise<object> => {
  const cpu = (): number => sum(workers.map((worker) => worker.cpuMillis()))
  const before = { cpu: cpu(), at: performance.now() }
  requests = []
  await sleep(Math.max(20_000, 2 * interval))
  const late = requests.map(({ late }) => late).sort((a, b) => a - b)
  return {
    "requests/s": Math.round((1000 * late.length) / (performance.now() - before.at)),
    "late p50 ms": Math.round(late[Math.floor(late.length * 0.5)] ?? Number.NaN),
    "late p99 ms": Math.round(late[Math.floor(late.length * 0.99)] ?? Number.NaN),
    "CPU µs/request": Math.round((1000 * (cpu() - before.cpu)) / late.length),
    "peak MB": peak(workers),
    load: loadavg()[0]
  }
}

/** The database's size while 50 watches poll as fast as they can, keeping 100 lines each. */
const growth = async (): Promise<void> => {
  // PostgreSQL reuses space only after its autovacuum, which would otherwise come once a minute.
  for (const text of ["ALTER SYSTEM SET autovacuum_naptime = 3", "SELECT pg_reload_conf()"]) postgres?.query(db, text)
  const size = "SELECT pg_total_relation_size('poller_polls') + pg_total_relation_size('poller_events')"
  const workers = await startWorkers("--keep-events", "100")
  await add(workers, 50, 0, 0)
  for (let sample = 0; sample < 4; sample++) {
    await sleep(8000)
    const bytes = postgres ? Number(postgres.query(db, size)) : statSync(join(cwd, "poller.db")).size
    console.log(`${Math.round(bytes / 1000)} kB after ${requests.length} requests`)
  }
}

const startAgain = async (title: string): Promise<Workers> => {
  const workers = await startWorkers()
  const healthy = seconds(workers[0]?.startMillis ?? 0)
  console.log(title, { "healthy s": healthy, ...(await allPolled()), "peak MB": peak(workers), load: loadavg()[0] })
  return workers
}

const scale = async (): Promise<void> => {
  // The first start makes the tables.
  await stop(await startWorkers())
  let workers = await startWorkers()
  console.log("empty", { "healthy s": seconds(workers[0]?.startMillis ?? 0), "peak MB": peak(workers) })
  if (flags.seed) {
    await stop(workers)
    seed()
    workers = await startAgain("seeded")
  } else {
    // The workers share out the lanes.
    await sleep(db ? 4000 : 0)
    const adding = performance.now()
    await add(workers, polls, interval, interval)
    console.log("added", { s: seconds(performance.now() - adding) })
  }
  console.log("steady", await steady(workers))
  if (parts.includes("takeover")) {
    await workers[0]?.stop("SIGKILL")
    workers = workers.slice(1)
    console.log("takeover", { ...(await allPolled()), "peak MB": peak(workers), load: loadavg()[0] })
  }
  const stopping = performance.now()
  await stop(workers)
  console.log("stopped", { s: seconds(performance.now() - stopping) })
  if (parts.includes("restart")) {
    // Every poll is overdue after this.
    await sleep(interval)
    await startAgain("restart")
  }
}

await (parts.includes("growth") ? growth() : scale())
process.exit(0)
