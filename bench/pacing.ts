/**
 * Compares paces on simulated jobs, and draws docs/pacing.svg. Run with `npx tsx bench/pacing.ts [FILE]`. With a FILE it
 * replays real jobs in their place. That is JSON, with the seconds that each job's runs took, oldest first: `{"build": [832, 756]}`.
 */
import { readFileSync, writeFileSync } from "node:fs"
import * as Simulate from "../test/pacing/simulate.js"

const { compare, draw, fixed, learned, mean, seeded } = Simulate
const seeds = Array.from({ length: 20 }, (_, index) => index + 1)
const seconds = (millis: number): string => `${(millis / 1000).toFixed(1)} s`
const row = (...cells: ReadonlyArray<string>): void => console.log(`| ${cells.join(" | ")} |`)
const head = (...cells: ReadonlyArray<string>): void => {
  console.log()
  row(...cells)
  row(...cells.map(() => "---"))
}

const spent = ({ lag, requests }: { lag: number; requests: number }): string =>
  `${seconds(lag)}, ${requests.toFixed(1)} requests`

const replayAll = (file: string): void => {
  const histories: Record<string, ReadonlyArray<number>> = JSON.parse(readFileSync(file, "utf8"))
  head("Workflow", "Self-taught", "Fixed interval", "Self-taught ÷ fixed", "From exact durations")
  const ratios = Object.entries(histories).map(([name, history]) => {
    const durations = history.map((took) => 1000 * took)
    const [own, exact] = [Simulate.replay(durations, { exact: false }), Simulate.replay(durations)]
    row(name, spent(own), seconds(own.fixedLag), own.ratio.toFixed(2), exact.ratio.toFixed(2))
    return { own: own.ratio, exact: exact.ratio }
  })
  const overall = (key: "own" | "exact"): string => Math.exp(mean(ratios.map((both) => Math.log(both[key])))).toFixed(3)
  row("Geometric mean", "", "", overall("own"), overall("exact"))
}

if (process.argv[2] !== undefined) {
  replayAll(process.argv[2])
  process.exit()
}

/** A Smithy waiter with its defaults: whole seconds from 2 up to a ceiling that doubles from 2 to 120. */
const waiter = (random: Simulate.Random): Simulate.Pace => {
  let ceiling = 1
  return (elapsed) => {
    ceiling = Math.min(120, 2 * ceiling)
    return elapsed + 1000 * (2 + Math.floor(random() * (ceiling - 1)))
  }
}

const results = Object.entries(Simulate.jobs).map(([name, job]) => {
  const trials = seeds.map((seed) => {
    const random = seeded(seed)
    const [past, fresh] = [draw(job, 50, random), draw(job, 4000, random)]
    const began = performance.now()
    const pace = learned(past)
    const planning = performance.now() - began
    const selfTaught = learned(Simulate.gather(past))
    const waited = Simulate.score(() => waiter(random), fresh)
    return {
      ...compare(() => pace, fresh),
      planning,
      selfTaught: compare(() => selfTaught, fresh).ratio,
      waiterLag: waited.lag,
      waiterRequests: waited.requests
    }
  })
  const all = (key: keyof (typeof trials)[number]): Array<number> => trials.map((trial) => trial[key])
  const shown = [
    { label: "learned", color: "#0969da", lag: mean(all("lag")), requests: mean(all("requests")) },
    { label: "fixed interval", color: "#6e7781", lag: mean(all("fixedLag")), requests: mean(all("requests")) },
    { label: "exponential", color: "#bc4c00", lag: mean(all("waiterLag")), requests: mean(all("waiterRequests")) }
  ]
  return { name, job, all, shown }
})

const spread = (ratios: ReadonlyArray<number>): string =>
  `${mean(ratios).toFixed(2)} (${Math.max(...ratios).toFixed(2)})`

head("Jobs", "Learned", "Fixed interval", "Exponential waiter", "Learned ÷ fixed (worst)", "Self-taught (worst)")
for (const { name, all, shown } of results)
  row(name, ...shown.map(spent), spread(all("ratio")), spread(all("selfTaught")))
console.log(`\nPlanning from 50 runs: ${mean(results.flatMap(({ all }) => all("planning"))).toFixed(1)} ms`)

head("Progress", "By progress", "Every 5 s")
const long = draw(Simulate.logNormal(1_200_000, 0.2), 4000, seeded(1))
const reports: Record<string, (share: number) => number> = {
  even: (share) => 100 * share,
  "whole percents": (share) => Math.floor(100 * share),
  "steps of 10 %": (share) => 10 * Math.floor(10 * share),
  "stuck at 99 % for half the time": (share) => Math.min(99, 200 * share),
  "ends without warning at 50 %": (share) => 50 * share
}
for (const [name, percent] of Object.entries(reports)) {
  const paced = Simulate.score((duration) => Simulate.byProgress((elapsed) => percent(elapsed / duration)), long)
  row(name, spent(paced), spent(Simulate.score(() => fixed(5000), long)))
}

const horizon = 420_000
const x = (time: number): number => Math.round(110 + (420 * time) / horizon)
const text = (left: number, top: number, words: string, more = ""): string =>
  `<text x="${left}" y="${top}"${more}>${words}</text>`
const box = (left: number, top: number, width: number, height: number, color: string): string =>
  `<rect x="${left}" y="${top}" width="${Math.round(width)}" height="${Math.round(height)}" fill="${color}"/>`

const panels = results.flatMap(({ name, job, shown }, panel) => {
  const floor = 100 + 150 * panel
  const random = seeded(1)
  const pace = learned(draw(job, 50, random))
  const durations = draw(job, 100_000, random)
  const interval = Simulate.intervalFor(compare(() => pace, durations).requests, durations)
  const counts = Array.from(
    { length: 84 },
    (_, bin) => durations.filter((time) => Math.floor(time / 5000) === bin).length
  )
  const heights = counts.map((count) => Math.round((50 * count) / Math.max(...counts)))
  const paces = [pace, fixed(interval), waiter(random)]
  return [
    text(16, floor - 20, name, ' font-weight="bold"'),
    ...heights.flatMap((height, bin) => (height > 0 ? box(x(bin * 5000), floor - height, 5, height, "#c8d1da") : [])),
    ...shown.flatMap((result, line) => {
      const top = floor + 8 + 20 * line
      const times = Simulate.polls(paces[line] ?? pace, horizon).filter((time) => time <= horizon)
      return [
        text(16, top + 11, result.label),
        ...times.map((time) => box(x(time), top, 1, 14, result.color)),
        box(560, top, result.lag / 300, 14, result.color),
        text(Math.round(566 + result.lag / 300), top + 11, spent(result))
      ]
    }),
    ...[0, 1, 2, 3, 4, 5, 6, 7].map((minute) =>
      text(x(minute * 60_000), floor + 78, `${minute} min`, ' font-size="10" text-anchor="middle"')
    )
  ]
})

const svg = [
  '<svg xmlns="http://www.w3.org/2000/svg" width="840" height="495" font-family="sans-serif" font-size="12">',
  "<title>When three paces poll, and how late they notice the end of a job</title>",
  box(0, 0, 840, 495, "#fff"),
  text(110, 26, "When jobs end (grey), and the polls until they do", ' font-weight="bold"'),
  text(560, 26, "Mean lag and requests", ' font-weight="bold"'),
  ...panels,
  "</svg>\n"
]
writeFileSync(new URL("../docs/pacing.svg", import.meta.url), svg.join("\n"))
