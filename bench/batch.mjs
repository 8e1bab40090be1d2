/**
 * Follows many ids through one batch, in real time, on Effect 3 or 4.
 * Run with `node bench/batch.mjs [3|4] [IDS]`. Node's `--max-old-space-size` bounds the garbage that it keeps.
 */
import { load } from "./support/builds.mjs"
import { quantile } from "./support/measure.mjs"

const { Effect, Poller, Probe } = await load(Number(process.argv[2] ?? 3))
const count = Number(process.argv[3] ?? 100_000)
const [rounds, pace, latency] = [3, 30_000, 50]
const asked = new Uint8Array(count)
/** When each id's next attempt is due. */
const due = new Float64Array(count)
const lateness = []
let requests = 0

const lookUp = (ids) =>
  Effect.suspend(() => {
    requests++
    for (const id of ids) lateness.push(performance.now() - due[id])
    return Effect.map(Effect.sleep(latency), () => {
      for (const id of ids) due[id] = performance.now() + pace
      return new Map(ids.map((id) => [id, ++asked[id] < rounds ? "running" : "done"]))
    })
  })

/** Starts the polls evenly over one pause, and succeeds when all are done. */
const follow = (stateOf) =>
  new Promise((succeed, fail) => {
    const began = performance.now()
    let [started, left] = [0, count]
    const ended = (exit) => (exit._tag === "Failure" ? fail(exit.cause) : --left === 0 && succeed())
    const starter = setInterval(() => {
      for (; started < count && began + (started * pace) / count <= performance.now(); started++) {
        due[started] = began + (started * pace) / count
        Effect.runFork(Poller.until(stateOf(started), (state) => state === "done", { pace })).addObserver(ended)
      }
      if (started === count) clearInterval(starter)
    }, 10)
  })

await Effect.runPromise(
  Effect.scoped(Effect.flatMap(Probe.batched(lookUp), (stateOf) => Effect.promise(() => follow(stateOf))))
)

const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage()
const [median, most] = [0.5, 0.99].map((share) => Math.round(quantile(lateness, share)))
console.log(`${count} ids, ${lateness.length} attempts, ${requests} requests`)
console.log(`lateness: median ${median} ms, 99th percentile ${most} ms`)
console.log(`CPU: ${((userCPUTime + systemCPUTime) / 1e6).toFixed(1)} s`)
console.log(`peak resident memory: ${Math.round((maxRSS * 1024) / 1e6)} MB`)
