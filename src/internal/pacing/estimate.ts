/** When a job is likely to end, estimated from when earlier ones did. */

/** A job ended after the first time and no later than the second. They are equal when the time is known exactly. */
export type Span = readonly [from: number, to: number]

/** The chance that a job is still running at a time. */
export interface Point {
  readonly time: number
  readonly running: number
}

/** Cells are equal steps of log time, and as many for a history of days as for one of seconds. */
const cells = 512
/** The widths of smoothing that are tried, in log time. */
const widths = [0.01, 0.018, 0.032, 0.056, 0.1, 0.18, 0.32]
const folds = 5
const rounds = 6
/** How many runs the broad prior counts for. */
const priorRuns = 0.5

const at = (values: Float64Array, index: number): number => values[index] ?? 0

/** An exponential filter, forth and back twice: a bell with tails heavier than a Gaussian's, in linear time. */
const smooth = (mass: Float64Array, widthInCells: number): void => {
  const keep = Math.exp(-1 / widthInCells)
  for (let pass = 0; pass < 4; pass++) {
    let carried = 0
    for (let cell = 0; cell < cells; cell++) {
      carried = keep * carried + (1 - keep) * at(mass, cell)
      mass[cell] = carried
    }
    mass.reverse()
  }
}

const massIn = (mass: Float64Array, [first, last]: Span): number => {
  let sum = 0
  for (let cell = first; cell <= last; cell++) sum += at(mass, cell)
  return sum
}

/**
 * Each round shares every run among its cells in proportion to the last estimate, then smooths. Sharing evenly
 * would smear a run over the long pause in which it ended, and a pace would learn its own gaps.
 */
const fit = (spans: ReadonlyArray<Span>, prior: Float64Array, widthInCells: number): Float64Array => {
  let mass = prior
  for (let round = 0; round < rounds; round++) {
    const shared = new Float64Array(cells)
    for (const span of spans) {
      const whole = massIn(mass, span)
      for (let cell = span[0]; cell <= span[1]; cell++) shared[cell] = at(shared, cell) + at(mass, cell) / whole
    }
    smooth(shared, widthInCells)
    const total = massIn(shared, [0, cells - 1]) + priorRuns
    for (let cell = 0; cell < cells; cell++) shared[cell] = (at(shared, cell) + priorRuns * at(prior, cell)) / total
    mass = shared
  }
  return mass
}

/** The log-likelihood of each run under a fit that has not seen it, summed. */
const crossValidate = (spans: ReadonlyArray<Span>, prior: Float64Array, widthInCells: number): number => {
  let score = 0
  for (let fold = 0; fold < folds; fold++) {
    const seen = spans.filter((_, index) => index % folds !== fold)
    const mass = fit(seen, prior, widthInCells)
    for (const span of spans.filter((_, index) => index % folds === fold)) score += Math.log(massIn(mass, span))
  }
  return score
}

/** From an eighth of the shortest run to four times the longest. Every span must end after zero. */
export const estimate = (spans: ReadonlyArray<Span>): ReadonlyArray<Point> => {
  const ends = spans.map(([, to]) => to)
  const first = Math.min(...ends) / 8
  const step = Math.log((4 * Math.max(...ends)) / first) / (cells - 1)
  const cellOf = (time: number): number => Math.max(0, Math.ceil(Math.log(time / first) / step))
  const inCells = spans.map(([from, to]): Span => [cellOf(from), cellOf(to)])
  const prior = new Float64Array(cells).fill(1 / cells)

  // Widths count by how well they predict, but loosely: a narrow one that wins by luck would leave a peak too early.
  const scored = widths.map((width) => ({ width, score: crossValidate(inCells, prior, width / step) }))
  const best = Math.max(...scored.map(({ score }) => score))
  const weighted = scored.map(({ width, score }) => ({ width, weight: Math.exp((score - best) / 3) }))
  const total = weighted.reduce((sum, { weight }) => sum + weight, 0)
  const fits = weighted.map(({ width, weight }) => ({ mass: fit(inCells, prior, width / step), share: weight / total }))

  let running = 1
  return Array.from({ length: cells }, (_, cell) => {
    for (const { mass, share } of fits) running -= share * at(mass, cell)
    return { time: first * Math.exp(cell * step), running }
  })
}
