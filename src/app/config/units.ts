import * as Either from "effect/Either"
import { snippet } from "../../internal/text.js"

/** A value, or a phrase that says what is wrong and shows a right form. It reads on from an option's name. */
type Parsed<A> = Either.Either<A, string>

const refuse = (text: string, problem: string): Parsed<never> => Either.left(`"${snippet(text, 40)}" ${problem}`)

/** Nothing that people type is longer, and the bound keeps every pattern below quick. */
const normal = (text: string): string => (text.length > 1000 ? "?" : text.trim().toLowerCase())

const table = (rows: Record<string, number>): ReadonlyMap<string, number> =>
  new Map(Object.entries(rows).flatMap(([names, size]) => names.split(" ").map((name) => [name, size] as const)))

const timeUnits = table({
  "ms msec msecs milli millis millisecond milliseconds": 1,
  "s sec secs second seconds": 1000,
  "m min mins minute minutes": 60_000,
  "h hr hrs hour hours": 3_600_000,
  "d day days": 86_400_000,
  "w wk wks week weeks": 604_800_000
})

const decimal = "(\\d+(?:\\.\\d+)?|\\.\\d+)"
const bareNumber = new RegExp(`^(?=.{1,20}$)${decimal}$`)
const term = new RegExp(`${decimal}\\s*([a-z]+)(?:,?\\s*(?:and\\s+)?(?=[\\d.])|$)`, "gy")
const iso = new RegExp(`^p(?:${decimal}w)?(?:${decimal}d)?(?:t(?!$)(?:${decimal}h)?(?:${decimal}m)?(?:${decimal}s)?)?$`)

/** Rewrites `01:30:00` and `PT1H30M` as terms like `1h30m`. ISO's months and years have no fixed length, so stay out. */
const asTerms = (text: string): string =>
  iso.test(text) ? text.replace(/[pt]/g, "") : text.replace(/^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$/, "$1h$2m$3s")

/** Units must descend: `1m1m` and `5s1h` are more likely slips than sums. */
const sumOfTerms = (text: string): number | undefined => {
  let total = 0
  let read = 0
  let previous = Infinity
  for (const [whole, amount, name = ""] of text.matchAll(term)) {
    const unit = timeUnits.get(name)
    if (unit === undefined || unit >= previous) return undefined
    total += Number(amount) * unit
    read += whole.length
    previous = unit
  }
  // 1.1 × 1000 is not quite 1100 in binary.
  return read > 0 && read === text.length ? Number(total.toPrecision(15)) : undefined
}

/** Milliseconds, from `500ms`, `1.5m`, `1h30m`, `2 hours 5 mins`, `00:10:00` or `PT10M`, in any letter case. */
export const parseDuration = (text: string): Parsed<number> => {
  const input = normal(text)
  if (input.startsWith("-")) return refuse(text, "is negative; give a duration such as 5s")
  if (bareNumber.test(input)) return refuse(text, `needs a unit, such as ${input}s or ${input}ms`)
  const [, left, right] = /^(\d+):(\d\d)$/.exec(input) ?? []
  if (left !== undefined) {
    const [a, b] = [Number(left), Number(right)]
    return refuse(text, `is ambiguous; write ${a}m${b}s or ${a}h${b}m`)
  }
  const millis = sumOfTerms(asTerms(input))
  if (millis === undefined) return refuse(text, "is not a duration, such as 500ms, 5s, 10m, 1h30m or 2d")
  return millis > Number.MAX_SAFE_INTEGER
    ? refuse(text, "is too long; give a duration such as 30d")
    : Either.right(millis)
}

const sizeUnits = table({
  "b byte bytes": 1,
  "k kb": 1e3,
  "m mb": 1e6,
  "g gb": 1e9,
  "ki kib": 2 ** 10,
  "mi mib": 2 ** 20,
  "gi gib": 2 ** 30
})

/** Bytes, from `16MB` (16,000,000), `512KiB` or a bare number. */
export const parseSize = (text: string): Parsed<number> => {
  const [, amount, name] = new RegExp(`^${decimal}\\s*([a-z]*)$`).exec(normal(text)) ?? []
  const unit = sizeUnits.get(name || "b") ?? Number.NaN
  const bytes = Number(amount) * unit
  if (Math.round(bytes) > Number.MAX_SAFE_INTEGER) return refuse(text, "is too large; give a size such as 16MB")
  if (Number.isNaN(bytes) || (unit === 1 && !Number.isInteger(bytes))) {
    return refuse(text, "is not a size, such as 16MB, 512KiB or a whole number of bytes")
  }
  return Either.right(Math.round(bytes))
}

/** So many in so long, from `150/10s`, `10/s` or `60/min`. */
export const parseRate = (text: string): Parsed<{ readonly count: number; readonly millis: number }> => {
  const [, amount, period = ""] = /^(\d{1,15})\s*\/\s*(.+)$/.exec(normal(text)) ?? []
  if (amount === undefined) return refuse(text, "is not a whole count and a period, such as 5/30s or 60/min")
  const count = Number(amount)
  return parseDuration(timeUnits.has(period) ? `1${period}` : period).pipe(
    Either.orElse((problem) => refuse(text, `has a bad period: ${problem}`)),
    Either.flatMap((millis) =>
      count > 0 && millis > 0
        ? Either.right({ count, millis })
        : refuse(text, "needs a count and a period above zero, such as 5/30s")
    )
  )
}

/** HTTP statuses, from `404,409-410` or `5xx`. */
export const parseStatuses = (text: string): Parsed<ReadonlySet<number>> => {
  const statuses = new Set<number>()
  for (const part of text.split(",")) {
    const range = normal(part).replace(/^(\d)xx$/, (_, hundreds) => `${hundreds}00-${hundreds}99`)
    const [, first, last = first] = /^([1-5]\d\d)(?:\s*-\s*([1-5]\d\d))?$/.exec(range) ?? []
    if (first === undefined) {
      return refuse(part.trim() || text, "is not a status from 100 to 599, or a list such as 404,409-410,5xx")
    }
    if (Number(first) > Number(last)) return refuse(part, `runs backwards; write ${last}-${first}`)
    for (let status = Number(first); status <= Number(last); status++) statuses.add(status)
  }
  return Either.right(statuses)
}
