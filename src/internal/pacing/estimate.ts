/** When a job is likely to end, estimated from when earlier ones did. */
import { type Forecast, forecasts } from "./forecasts.js"
import { addTo, at, cells } from "./grid.js"

/** A job ended after the first time and no later than the second. They are equal when the time is known exactly. */
export type Span = readonly [from: number, to: number]

/** The chance that a job is still running at a time. */
export interface Point {
  readonly time: number
  readonly running: number
}

const rounds = 20
/** To keep its share, a forecast has to foretell about `toll / width` runs: the narrower it is, the likelier is luck. */
const toll = 0.01
/** A cell with a larger chance than this gets several points, so that polls can stand closer than cells do. */
const mostPerPoint = 0.01

const sumOfRatios = (above: Float64Array, below: Float64Array): number =>
  above.reduce((sum, value, index) => sum + value / (below[index] ?? 1), 0)

/** The blend that would have foretold the past runs best, by expectation-maximisation. The shares add up to 1. */
const sharesOf = (all: ReadonlyArray<Forecast>, runs: number, step: number): Float64Array => {
  let shares = new Float64Array(all.length).fill(1)
  for (let round = 0; round < rounds; round++) {
    const blend = new Float64Array(runs)
    for (const [index, { record }] of all.entries()) addTo(blend, record, at(shares, index))
    shares = Float64Array.from(all, ({ record, width }, index) => {
      const foretold = at(shares, index) * sumOfRatios(record, blend)
      return foretold * (foretold / (foretold + toll / (width * step)))
    })
  }
  const total = shares.reduce((sum, share) => sum + share)
  return shares.map((share) => share / total)
}

/** From an eighth of the shortest run to four times the longest. Spans are oldest first, and must end after zero. */
export const estimate = (spans: ReadonlyArray<Span>): ReadonlyArray<Point> => {
  const ends = spans.map(([, to]) => to)
  const start = Math.min(...ends) / 8
  const step = Math.log((4 * Math.max(...ends)) / start) / (cells - 1)
  const cellOf = (time: number): number => Math.max(0, Math.ceil(Math.log(time / start) / step))
  const all = forecasts(
    spans.map(([from, to]) => ({ first: cellOf(from), last: cellOf(to) })),
    step
  )
  const shares = sharesOf(all, spans.length, step)

  const blend = new Float64Array(cells)
  for (const [index, { mass }] of all.entries()) addTo(blend, mass, at(shares, index))

  const points: Array<Point> = []
  for (let cell = 0, running = 1; cell < cells; cell++) {
    const chance = at(blend, cell)
    const parts = Math.ceil(chance / mostPerPoint)
    for (let part = 1; part <= parts; part++) {
      running -= chance / parts
      points.push({ time: start * Math.exp((cell - 1 + part / parts) * step), running })
    }
  }
  return points
}
