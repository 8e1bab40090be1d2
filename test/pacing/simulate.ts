/** Seeded jobs, and the score of a pace on them. The tests and the benchmark share these. */
import { plan, type Run } from "../../src/internal/pacing/plan.js"
import { advance, start } from "../../src/internal/pacing/trend.js"

export type Random = () => number
export type Job = (random: Random) => number
/** From the time of one poll to the time of the next. */
export type Pace = (elapsed: number) => number

export const seeded = (seed: number): Random => {
  let count = Math.imul(seed, 0x632be5ab)
  return () => {
    count = (count + 0x9e3779b9) | 0
    const once = Math.imul(count ^ (count >>> 16), 0x85ebca6b)
    const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35)
    return (((twice ^ (twice >>> 16)) >>> 0) + 0.5) / 2 ** 32
  }
}

export const logNormal =
  (median: number, sigma: number): Job =>
  (random) =>
    median * Math.exp(sigma * Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random()))

export const jobs = {
  steady: logNormal(120_000, 0.2),
  "two peaks": (random) => (random() < 0.6 ? logNormal(40_000, 0.15) : logNormal(300_000, 0.15))(random),
  loose: logNormal(120_000, 0.7)
} satisfies Record<string, Job>

export const draw = (job: Job, count: number, random: Random): Array<number> =>
  Array.from({ length: count }, () => job(random))

export const mean = (values: ReadonlyArray<number>): number => values.reduce((a, b) => a + b, 0) / values.length

/** Every poll of one job, from time 0 to the one that finds it done. */
export const polls = (pace: Pace, duration: number): Array<number> => {
  const times = [0]
  for (let time = 0; time < duration; times.push(time)) time = pace(time)
  return times
}

export const score = (paceFor: (duration: number, job: number) => Pace, durations: ReadonlyArray<number>) => {
  let [requests, lag] = [0, 0]
  for (const [job, duration] of durations.entries()) {
    const times = polls(paceFor(duration, job), duration)
    requests += times.length
    lag += (times.at(-1) ?? 0) - duration
  }
  return { requests: requests / durations.length, lag: lag / durations.length }
}

export const fixed =
  (interval: number): Pace =>
  (elapsed) =>
    elapsed + interval

/** The fixed interval that spends `requests` on an average one of these jobs. */
export const intervalFor = (requests: number, durations: ReadonlyArray<number>): number => {
  let [short, long] = [0, 10 * mean(durations)]
  for (let step = 0; step < 24; step++) {
    const interval = (short + long) / 2
    if (mean(durations.map((duration) => 1 + Math.ceil(duration / interval))) > requests) short = interval
    else long = interval
  }
  return long
}

/** A pace's score, and its lag as a share of that of the fixed interval with as many requests. */
export const compare = (paceFor: (duration: number, job: number) => Pace, durations: ReadonlyArray<number>) => {
  const { requests, lag } = score(paceFor, durations)
  const interval = intervalFor(requests, durations)
  const fixedLag = mean(durations.map((duration) => Math.ceil(duration / interval) * interval - duration))
  return { requests, lag, fixedLag, ratio: lag / fixedLag }
}

export const learned = (runs: ReadonlyArray<Run>, budget = 10): Pace => plan(runs, budget) ?? fixed(5000)

/** What a poll at this pace records about a job. */
export const observe = (pace: Pace, duration: number): Run => {
  const times = polls(pace, duration)
  return [times.at(-2) ?? 0, times.at(-1) ?? 0]
}

/** The history that these jobs leave when each is paced by the runs before it. */
export const gather = (durations: ReadonlyArray<number>, before: ReadonlyArray<Run> = []): ReadonlyArray<Run> => {
  const runs = [...before]
  for (const duration of durations) runs.push(observe(learned(runs.slice(-100)), duration))
  return runs.slice(-100)
}

/** Paces each job by the 100 before it, known exactly or as its own polls saw them, and scores all but the first few. */
export const replay = (durations: ReadonlyArray<number>, { unscored = 30, exact = true } = {}) => {
  const runs: Array<Run> = []
  const paces = durations.map((duration) => {
    const pace = exact && runs.length < unscored ? fixed(5000) : learned(runs.slice(-100))
    runs.push(exact ? duration : observe(pace, duration))
    return pace
  })
  return compare((_, job) => paces[unscored + job] ?? fixed(5000), durations.slice(unscored))
}

export const byProgress = (percentAt: (elapsed: number) => number | undefined, interval = 5000): Pace => {
  let trend = start
  return (elapsed) => {
    const [next, pause] = advance(trend, elapsed, percentAt(elapsed), interval)
    trend = next
    return elapsed + pause
  }
}
