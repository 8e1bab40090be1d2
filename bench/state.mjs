/** Whether `--state` costs as much for each of 3,000 targets as for each of 300. Run with `ulimit -n 1024; node bench/state.mjs`. */
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { compare, measure, poller, startServer } from "./support/measure.mjs"

let firstAt
const { urls } = await startServer(() => {
  firstAt ??= performance.now()
})

const run = async (targets) => {
  const folder = mkdtempSync(join(tmpdir(), "poller-bench-"))
  const flags = ["--until", 'body.state == "done"', "--interval", "100ms", "--state", join(folder, "state")]
  const began = performance.now()
  firstAt = undefined
  const { wall, cpu } = await measure([poller, "wait", ...flags, ...urls(targets, 2)])
  rmSync(folder, { recursive: true })
  return { "time to the first request": firstAt - began, "time to the end": wall, CPU: cpu }
}

const rounds = 3
const runs = { 300: [], 3000: [] }
for (let round = 0; round < rounds; round++) for (const targets of [300, 3000]) runs[targets].push(await run(targets))

for (const figure of Object.keys(runs[300][0])) {
  console.log(`${figure}, for each target, with two polls of each`)
  const each = (targets) => runs[targets].map((figures) => (figures[figure] * 1000) / targets)
  await compare("µs", rounds, { "300 targets": each(300), "3,000 targets": each(3000) }, (left) => left.pop())
}
