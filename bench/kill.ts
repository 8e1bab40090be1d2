/** Kills the command a few hundred times, and stops at the first broken promise: `npm run build && npx tsx bench/kill.ts [SEED]`. */
import { killFeed, killJob, killReport, killWait, repeat } from "../test/support/kill.js"

const first = Number(process.argv[2] ?? 1)

console.table({
  feed: await repeat(first, 100, (seed) => killFeed(seed, 25)),
  job: await repeat(first, 100, (seed) => killJob(seed, { keyed: false })),
  "job with a key": await repeat(first, 100, (seed) => killJob(seed, { keyed: true })),
  "the end of a job": await repeat(first, 100, killReport),
  wait: await repeat(first, 10, killWait)
})
