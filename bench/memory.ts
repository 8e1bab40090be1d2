/**
 * What the loop costs in heap and CPU. Name any of `sleeping`, `cpu`, `polls` and `feed` to run only those.
 * `npx tsx bench/memory.ts` runs it, but tsx names every closure, which makes ours larger and slower. For true figures:
 * `npx esbuild bench/memory.ts --bundle --packages=external --format=esm | node --input-type=module -`
 */
import { setTimeout as sleep } from "node:timers/promises"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import * as Feed from "../src/Feed.js"
import { Retryable } from "../src/PollError.js"
import * as Poller from "../src/Poller.js"
import * as Probe from "../src/Probe.js"
import { inVirtualTime } from "../src/testing.js"

setFlagsFromString("--expose-gc")
const gc: () => void = runInNewContext("gc")
const heap = (): number => {
  gc()
  gc()
  return process.memoryUsage().heapUsed
}

type Poll = (read: Effect.Effect<boolean>, pause: number) => Effect.Effect<unknown, unknown>

const ours: Poll = (read, pause) =>
  Poller.until(Probe.fromEffect(read), (done) => done, { pace: Schedule.spaced(pause) })

const backoff = Schedule.jittered(Schedule.exponential("1 second"))
const plain: Poll = (read, pause) =>
  read.pipe(
    Effect.timeout("30 seconds"),
    Effect.retry(backoff),
    Effect.repeat({ schedule: Schedule.spaced(pause), until: (done) => done }),
    Effect.timeout("10 minutes")
  )

/** The least that anything bounded by `Effect.timeout` can cost. */
const bare: Poll = (read, pause) => Effect.timeout(Effect.zipRight(read, Effect.sleep(pause)), "10 minutes")

/** Measures each in turn, five times over, and prints the medians against the first. */
const compare = async (unit: string, polls: Record<string, Poll>, measure: (poll: Poll) => Promise<number>) => {
  const rows = Object.entries(polls).map(([name, poll]) => ({ name, poll, runs: [] as number[] }))
  for (let round = 0; round < 5; round++) for (const row of rows) row.runs.push(await measure(row.poll))
  const medians = rows.map(({ runs }) => runs.sort((a, b) => a - b)[2])
  rows.forEach(({ name, runs }, at) => {
    const spread = `${runs[0].toFixed(1)} to ${runs[4].toFixed(1)}`
    console.log(`  ${name}: ${medians[at].toFixed(1)} ${unit} (${spread}), ${(medians[at] / medians[0]).toFixed(2)}×`)
  })
}

/** Counts calls, and notes the heap at each fifth of a million. */
const sampler = () => {
  const megabytes: string[] = []
  let count = 0
  const tick = (): number => {
    if (++count % 200_000 === 0) megabytes.push((heap() / 1e6).toFixed(1))
    return count
  }
  return { tick, print: () => console.log(`  heap after each 200,000: ${megabytes.join(", ")} MB`) }
}

const benchmarks = {
  sleeping: async () => {
    console.log("Heap for each of 10,000 sleeping polls")
    await compare(
      "kB",
      { "Effect.repeat": plain, "Poller.until": ours, "Effect.timeout alone": bare },
      async (poll) => {
        let reads = 0
        const read = Effect.sync(() => ++reads < 0)
        const before = heap()
        const fibers = Array.from({ length: 10_000 }, () => Effect.runFork(poll(read, 300_000)))
        do await sleep(100)
        while (reads < fibers.length)
        const each = (heap() - before) / fibers.length
        await Effect.runPromise(Fiber.interruptAll(fibers))
        return each / 1000
      }
    )
  },

  cpu: async () => {
    console.log(
      "CPU for one attempt, with 50 polls at once and a probe that answers on the next turn of the event loop"
    )
    const watch: Poll = (read, pause) =>
      Poller.watch(Probe.fromEffect(read), { pace: Schedule.spaced(pause) }).pipe(
        Stream.takeUntil((seen) => seen._tag === "Reading" && seen.value),
        Stream.runDrain
      )
    await compare("µs", { "Effect.repeat": plain, "Poller.until": ours, "Poller.watch": watch }, async (poll) => {
      let reads = 0
      const read = Effect.async<boolean>((resume) => void setImmediate(resume, Effect.succeed(++reads > 10_000)))
      const before = process.cpuUsage()
      await Effect.runPromise(Effect.all(Array(50).fill(poll(read, 0)), { concurrency: "unbounded" }))
      const { user, system } = process.cpuUsage(before)
      return (user + system) / reads
    })
  },

  polls: async () => {
    console.log("A million attempts of one poll in virtual time, every tenth a failure")
    const { tick, print } = sampler()
    const busy = new Retryable({ message: "busy" })
    const probe = Probe.fromEffect(Effect.flatMap(Effect.sync(tick), (n) => (n % 10 === 5 ? busy : Effect.succeed(n))))
    await Effect.runPromise(inVirtualTime(Poller.until(probe, (n) => n === 1_000_000, { timeout: "100 days" })))
    print()
  },

  feed: async () => {
    console.log("A million feed items, 100 to a page, into a consumer that takes a virtual second for each")
    const { tick, print } = sampler()
    const page = Probe.fromEffect(({ cursor }) =>
      Effect.succeed(Array.from({ length: 100 }, (_, at) => Number(cursor ?? 0) + at + 1))
    )
    await Feed.watch(page, {
      items: (ids) => ids,
      id: (id) => id,
      cursor: (ids) => `${ids.at(-1)}`,
      timeout: Infinity
    }).pipe(
      Stream.take(1_000_000),
      Stream.runForEach((id) => (id === tick() ? Effect.sleep("1 second") : Effect.dieMessage("an item was lost"))),
      inVirtualTime,
      Effect.runPromise
    )
    print()
  }
}

const chosen = process.argv.slice(2)
for (const [name, run] of Object.entries(benchmarks)) if (chosen.length === 0 || chosen.includes(name)) await run()
