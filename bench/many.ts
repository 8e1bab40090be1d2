/** Many polls through the built command and library. Run with `npx tsx bench/many.ts`; the second half needs nginx. */
import { startNginx } from "../test/support/nginx.js"
import { installed } from "../test/support/programs.js"
import { measure, poller, quantile, startServer } from "./support/measure.mjs"

const command = [poller, "wait", "--until", 'body.state == "done"']
const library = ["bench/support/crowd.mjs"]
const fitted = ["--heap-growing-percent=20", "--no-allocation-site-pretenuring", ...library]
const runs = [
  ["the command", command, 1000],
  ["the command", command, 10_000],
  ["the library, with the command's heap flags", fitted, 1000],
  ["the library, with the command's heap flags", fitted, 10_000],
  ["the library", library, 10_000]
] as const

console.log("Seven polls of each target at the default pace. Lateness is the time between requests, less 5 s")
for (const [name, words, targets] of runs) {
  const last = new Map<string, number>()
  const late: number[] = []
  const { urls } = await startServer((path) => {
    const now = performance.now()
    if (last.has(path)) late.push(now - last.get(path) - 5000)
    last.set(path, now)
  })
  const { cpu, megabytes } = await measure([...words, ...urls(targets, 7)])
  const [median, p99, most] = [0.5, 0.99, 1].map((share) => quantile(late, share).toFixed(0))
  const cost = `${(cpu / 1000).toFixed(1)} s of CPU, ${megabytes.toFixed(0)} MB`
  console.log(
    `  ${targets} targets, ${name}: ${cost}; late by ${median} ms (median), ${p99} ms (p99), ${most} ms (most)`
  )
}

const program = installed("nginx")
for (const [rate, burst] of program
  ? [
      [20, 1],
      [50, 5],
      [15, 50]
    ]
  : []) {
  const nginx = await startNginx(program, {
    files: { job: '{"state":"running"}' },
    http: `limit_req_zone $server_port zone=all:1m rate=${rate}r/s; limit_req_status 429;`,
    server: `limit_req zone=all burst=${burst} nodelay;`
  })
  const targets = Array.from({ length: 200 }, (_, id) => nginx.url(`/job?${id}`))
  const limits = ["--rate", `${rate}/s`, "--burst", `${burst}`, "--interval", "100ms", "--timeout", "20s"]
  await measure([poller, "wait", "--until", "false", ...limits, ...targets], 124)
  const statuses = nginx.log().map(({ status }) => status)
  const used = ((100 * statuses.length) / (burst + rate * 20)).toFixed(1)
  const refused = statuses.filter((status) => status === "429").length
  console.log(
    `200 polls for 20 s under nginx's limit_req of ${rate}/s, burst ${burst}: ${refused} refused, ${used}% of the allowance`
  )
  await nginx.stop()
}
