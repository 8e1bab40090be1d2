/** Paces by the finish that reported progress points to. */

interface Mark {
  readonly at: number
  readonly percent: number
}

interface Climb {
  readonly first: Mark
  /** The first reading of the present percentage. */
  readonly latest: Mark
  readonly readAt: number
  readonly finishAt: number | undefined
}

/** What the readings so far say. */
export interface Trend {
  /** The readings since progress last went backwards. */
  readonly climb: Climb | undefined
  /** Milliseconds by which short pauses have run ahead of the fixed interval. Long ones pay them back. */
  readonly ahead: number
}

/** Before the first reading. */
export const start: Trend = { climb: undefined, ahead: 0 }

/** In intervals. */
const leastPause = 1 / 5
const longestPause = 10
const mostAhead = 10

const follow = (climb: Climb | undefined, mark: Mark): Climb => {
  if (climb === undefined || mark.percent < climb.latest.percent) {
    return { first: mark, latest: mark, readAt: mark.at, finishAt: undefined }
  }
  if (mark.percent === climb.latest.percent) return { ...climb, readAt: mark.at }
  const left = (since: Mark): number => ((100 - mark.percent) * (mark.at - since.at)) / (mark.percent - since.percent)
  // The earliest likely finish: the faster of two rates, from a step that may have come just after the last reading.
  const finishAt = climb.readAt + Math.min(left(climb.first), left(climb.latest))
  return { first: climb.first, latest: mark, readAt: mark.at, finishAt }
}

/** Half the way to the finish. Once that has passed, pauses grow back to the interval. */
const pauseFor = (finishAt: number, elapsed: number, interval: number): number => {
  const longest = finishAt > elapsed ? Math.max(interval, Math.min(longestPause * interval, elapsed / 2)) : interval
  return Math.max(leastPause * interval, Math.min(Math.abs(finishAt - elapsed) / 2, longest))
}

/**
 * Takes a reading of `percent` (0 to 100) at `elapsed`, and gives the pause after it, all in milliseconds.
 *
 * A pause is from a fifth of `interval` to ten times it, and exceeds it only up to half the time elapsed. No stretch
 * of time gets over ten requests more than the fixed interval would make. With no estimate, the pause is `interval`.
 */
export const advance = (
  trend: Trend,
  elapsed: number,
  percent: number | undefined,
  interval: number
): readonly [Trend, pause: number] => {
  if (percent === undefined || !Number.isFinite(percent)) return [trend, interval]
  const climb = follow(trend.climb, { at: elapsed, percent: Math.max(0, Math.min(percent, 100)) })
  if (climb.finishAt === undefined) return [{ climb, ahead: trend.ahead }, interval]
  const pause = Math.max(pauseFor(climb.finishAt, elapsed, interval), trend.ahead - (mostAhead - 1) * interval)
  return [{ climb, ahead: Math.max(0, trend.ahead + interval - pause) }, pause]
}
