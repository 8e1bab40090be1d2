/** Kills the command a few hundred times, and stops at the first broken promise: `npm run build && npx tsx bench/kill.ts [SEED]`. */
import { killFeed, killJob, killWait } from "../test/support/kill.js"

type Tally = Record<string, number>

const first = Number(process.argv[2] ?? 1)

/** Runs trials with one seed after another, until they have made this many kills. */
const repeat = async (kills: number, trial: (seed: number) => Promise<Tally>): Promise<Tally> => {
  const total: Tally = {}
  for (let seed = first; (total.kills ?? 0) < kills; seed++) {
    const tally = await trial(seed).catch((cause) => Promise.reject(new Error(`seed ${seed}`, { cause })))
    for (const [name, count] of Object.entries(tally)) total[name] = (total[name] ?? 0) + count
  }
  return total
}

console.table({
  feed: await repeat(100, (seed) => killFeed(seed, 25)),
  job: await repeat(100, (seed) => killJob(seed, { keyed: false })),
  "job with a key": await repeat(100, (seed) => killJob(seed, { keyed: true })),
  wait: await repeat(10, killWait)
})
