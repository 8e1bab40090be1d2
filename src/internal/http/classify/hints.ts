type Headers = Readonly<Record<string, string | undefined>>

/** The least time that a server asks us to wait before the next request, and the header that asks. */
export interface Floor {
  readonly millis: number
  readonly source: "Retry-After" | "X-Poll-Interval" | "quota"
}

const months = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
const weekday = "(?:mon|tue|wed|thu|fri|sat|sun)"
const longWeekday = "(?:mon|tues|wednes|thurs|fri|satur|sun)day"
const month = `(?<month>${months.join("|")})`
const clock = "(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)"

/** The three forms of RFC 9110, section 5.6.7. `Date.parse` would read junk as a date, and the last as local time. */
const dateForms = [
  `${weekday}, (?<day>\\d\\d?) ${month} (?<year>\\d{4}) ${clock} GMT`,
  `${longWeekday}, (?<day>\\d\\d)-${month}-(?<year>\\d\\d) ${clock} GMT`,
  `${weekday} ${month}  ?(?<day>\\d\\d?) ${clock} (?<year>\\d{4})`
].map((form) => new RegExp(`^${form}$`, "i"))

/** Two digits mean the latest such year that is at most 50 years ahead. */
const fullYear = (twoDigits: number, now: number): number => {
  const latest = new Date(now).getUTCFullYear() + 50
  return latest - ((latest - twoDigits) % 100)
}

/** An HTTP date as epoch milliseconds. `now` gives the century of a year with two digits. */
export const parseDate = (text: string | undefined, now: number): number | undefined => {
  if (text === undefined) return undefined
  const parts = dateForms.map((form) => form.exec(text.trim())?.groups).find((groups) => groups !== undefined)
  if (parts === undefined) return undefined
  const { year = "", month = "", day, hour, minute, second } = parts
  const date = new Date(0)
  date.setUTCFullYear(
    year.length === 2 ? fullYear(Number(year), now) : Number(year),
    months.indexOf(month.toLowerCase()),
    Number(day)
  )
  // 31 February rolls over into March.
  if (date.getUTCDate() !== Number(day)) return undefined
  return date.setUTCHours(Number(hour), Number(minute), Number(second))
}

const parseNumber = (text: string | undefined): number | undefined =>
  text !== undefined && /^\d+(?:\.\d+)?$/.test(text.trim()) ? Number(text) : undefined

/** Whole, finite and never negative. */
const clamp = (millis: number): number => Math.min(Math.max(0, Math.round(millis)), Number.MAX_SAFE_INTEGER)

/** A server's times are measured on its own clock, so that skew between us changes nothing. */
const serverTime = (headers: Headers, now: number): number => parseDate(headers.date, now) ?? now

const retryAfter = (headers: Headers, now: number): number | undefined => {
  const millis = parseNumber(headers["retry-after-ms"]) ?? parseNumber(headers["x-ms-retry-after-ms"])
  if (millis !== undefined) return clamp(millis)
  const text = headers["retry-after"]
  if (text === undefined) return undefined
  const seconds = parseNumber(text)
  if (seconds !== undefined) return clamp(seconds * 1000)
  const origin = serverTime(headers, now)
  const date = parseDate(text, origin)
  return date === undefined ? undefined : clamp(date - origin)
}

/** A suffix names one of several quotas, as in `X-RateLimit-Remaining-Tokens`. */
const remainingHeader = /^(x-)?rate-?limit-remaining(-|$)/

const parameter = (text: string, name: RegExp): string | undefined =>
  text
    .split(/[,;]/)
    .map((pair) => pair.split("="))
    .find(([key = ""]) => name.test(key.trim()))?.[1]

/** One entry for each quota that has nothing left: the text of its reset, if it gives one. */
const spentQuotas = (headers: Headers): Array<string | undefined> => {
  const resets: Array<string | undefined> = []
  for (const name of Object.keys(headers)) {
    const isSpent = remainingHeader.test(name) && parseNumber(headers[name]) === 0
    if (isSpent) resets.push(headers[name.replace("remaining", "reset")])
  }
  if (headers.ratelimit === undefined) return resets
  // A policy's name is any quoted text, which could look like parameters.
  const field = headers.ratelimit.replace(/\\./g, "").replace(/"[^"]*"/g, "")
  if (parseNumber(parameter(field, /^remaining$/i)) === 0) resets.push(parameter(field, /^reset$/i))
  for (const policy of field.split(",")) {
    if (parseNumber(parameter(policy, /^r$/i)) === 0) resets.push(parameter(policy, /^t$/i))
  }
  return resets
}

const unitMillis: Readonly<Record<string, number>> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 }

/** As Go prints a duration: `6m0s`, `1.5s`, `20ms`. */
const parseDuration = (text: string): number | undefined => {
  if (!/^(\d+(\.\d+)?(ms|[dhms]))+$/.test(text)) return undefined
  const parts = Array.from(
    text.matchAll(/([\d.]+)([a-z]+)/g),
    ([, count, unit = ""]) => Number(count) * (unitMillis[unit] ?? 0)
  )
  return parts.reduce((a, b) => a + b)
}

/** Nobody means a wait of 10^9 seconds (31 years), and 10^12 epoch seconds is 30,000 years away. */
const untilReset = (text: string, origin: number): number | undefined => {
  const reset = parseNumber(text)
  if (reset === undefined) return parseDuration(text.trim())
  return reset < 1e9 ? reset * 1000 : (reset < 1e12 ? reset * 1000 : reset) - origin
}

const quota = (headers: Headers, now: number): number | undefined => {
  const spent = spentQuotas(headers)
  if (spent.length === 0) return undefined
  const origin = serverTime(headers, now)
  const waits = spent.flatMap((text = "") => untilReset(text, origin) ?? []).map(clamp)
  return waits.length === 0 ? undefined : waits.reduce((a, b) => Math.max(a, b))
}

/** `Retry-After-Ms` or `Retry-After` if valid, else the longer of `X-Poll-Interval` and a spent quota. `now` is epoch milliseconds. */
export const floorOf = (headers: Headers, now: number): Floor | undefined => {
  const asked = retryAfter(headers, now)
  if (asked !== undefined) return { millis: asked, source: "Retry-After" }
  const seconds = parseNumber(headers["x-poll-interval"])
  const reset = quota(headers, now)
  if (seconds !== undefined && seconds * 1000 >= (reset ?? 0)) {
    return { millis: clamp(seconds * 1000), source: "X-Poll-Interval" }
  }
  return reset === undefined ? undefined : { millis: reset, source: "quota" }
}

/** Whether the server says "not now" rather than "never", which makes a 403 worth retrying. */
export const isRefusal = (headers: Headers, now: number): boolean =>
  retryAfter(headers, now) !== undefined || spentQuotas(headers).length > 0
