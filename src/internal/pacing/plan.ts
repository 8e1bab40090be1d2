/** Spends a budget of requests where past runs say that a job will end. */
import { estimate, type Point, type Span } from "./estimate.js"

/** How long a job took, in milliseconds: exactly, or as the last poll that found it running and the one that did not. */
export type Run = number | readonly [notDoneAt: number, doneAt: number]

const fewestRuns = 5
const mostRuns = 200
const leastPause = 100
/** Ten years. Longer runs count as this, which keeps the grid fine. */
const longestRun = 3.2e11
/** The grid is too coarse for more polls than this, so a larger budget divides the pauses of a smaller one. */
const largestBudget = 25

/** A time at which to poll, and the best way on from it. */
interface Stop extends Point {
  /** Expected from here on: the time of notice, plus the price of the requests. */
  cost: number
  requests: number
  next: Stop | undefined
}

const isTime = (value: unknown): value is number => typeof value === "number" && value >= 0 && value < Infinity

/** Whether a value is a time from 0 up, or two of them in order. */
export const isRun = (value: unknown): value is Run =>
  Array.isArray(value) ? value.length === 2 && value.every(isTime) && Math.min(...value) === value[0] : isTime(value)

const toSpan = (run: Run): Span => {
  if (!isRun(run)) throw new RangeError(`A run must be milliseconds from 0 up, or two in order, but is ${String(run)}`)
  const [from, to] = typeof run === "number" ? [run, run] : run
  return [Math.min(from, longestRun), Math.min(Math.max(to, leastPause), longestRun)]
}

/** Dynamic programming from the last point back. Gives the stop at time 0. */
const cheapest = (points: ReadonlyArray<Point>, price: number, longestPause: (elapsed: number) => number): Stop => {
  const stops: Array<Stop> = []
  let stop: Stop = { time: 0, running: 0, cost: 0, requests: 0, next: undefined }
  for (const { time, running } of points.toReversed()) {
    const after = stop
    const latest = time + longestPause(time)
    stop = { time, running, cost: 0, requests: 0, next: undefined }
    for (let index = stops.length - 1, next = stops[index]; next !== undefined; next = stops[--index]) {
      if (stop.next !== undefined && next.time > latest) break
      const cost = price * running + next.time * (running - next.running) + next.cost
      if (stop.next === undefined || cost < stop.cost) {
        stop.cost = cost
        stop.requests = running + next.requests
        stop.next = next
      }
      // From an earlier start, the best next poll is never later.
      if (next === after.next) break
    }
    stops.push(stop)
  }
  return stop
}

/** The times of the polls after the first, at the lowest price that keeps to `requests` of them on average. */
const timetable = (
  curve: ReadonlyArray<Point>,
  requests: number,
  longestPause: (elapsed: number) => number
): ReadonlyArray<number> => {
  const points: Array<Point> = [{ time: 0, running: 1 }]
  for (const point of curve) if (point.time >= (points.at(-1)?.time ?? 0) + leastPause) points.push(point)
  let cheap = 1e-3
  let dear = 1e3 * longestRun
  while (dear > 1.01 * cheap) {
    const price = Math.sqrt(cheap * dear)
    if (cheapest(points, price, longestPause).requests > requests) cheap = price
    else dear = price
  }
  const times: Array<number> = []
  for (let stop = cheapest(points, dear, longestPause).next; stop !== undefined; stop = stop.next) times.push(stop.time)
  return times
}

/**
 * For the milliseconds since a poll began, the time of its next request, chosen to notice the end soonest with about
 * `budget` requests on an average run, the one at time 0 included. Undefined with fewer than 5 runs; the last 200 count.
 *
 * Whatever the budget, a pause is at least 100 ms, and at most the mean of the runs or a tenth of the time elapsed,
 * whichever is more. That bounds how late any job is noticed.
 */
export const plan = (runs: ReadonlyArray<Run>, budget: number): ((elapsed: number) => number) | undefined => {
  if (!(budget >= 1 && budget < Infinity)) throw new RangeError(`budget must be a number from 1 up, but is ${budget}`)
  const spans = runs.slice(-mostRuns).map(toSpan)
  if (spans.length < fewestRuns) return undefined
  const mean = spans.reduce((sum, [, to]) => sum + to, 0) / spans.length
  const longestPause = (elapsed: number): number => Math.max(mean, elapsed / 10)
  const parts = Math.ceil(budget / largestBudget)
  // A job ends halfway through its last pause on average, which saves the rest of that pause's parts.
  const times = timetable(estimate(spans), (budget - 1 + (parts - 1) / 2) / parts, longestPause)

  const planned = (elapsed: number): number => {
    const index = times.findIndex((time) => time > elapsed + 1)
    const to = times[index]
    if (to === undefined) return elapsed + elapsed / 10
    const from = times[index - 1] ?? 0
    const part = (to - from) / parts
    // The extra millisecond keeps a poll at a rounded time from being planned again.
    return from + part * (Math.floor((elapsed + 1 - from) / part) + 1)
  }
  const longest = Math.max(...spans.map(([, to]) => to))
  return (elapsed) => {
    // A job that outlasts its whole history may be stuck, so pauses grow however sharp the plan was.
    const soonest = elapsed + Math.max(leastPause, (elapsed - longest) / 10)
    return Math.max(soonest, Math.min(Math.round(planned(elapsed)), elapsed + longestPause(elapsed)))
  }
}
