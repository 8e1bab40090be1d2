/** What the API tells of a poll. Its definition, which may hold secrets, is never read for this. */
import * as Struct from "effect/Struct"
import { summaryOf } from "../storage/format.js"
import type { Detail, Row } from "../storage/Polls.js"
import type { Status } from "./schemas.js"

/** A pause or a time limit may end past the last day that a `Date` can hold. */
const iso = (time: number | string): string => new Date(Math.min(Number(time), 8.64e15)).toISOString()

export const statusOf = (row: Row): typeof Status.Type => {
  const { deadlineAt, nextAt, ...summary } = summaryOf(row.summary)
  return {
    ...Struct.pick(row, "id", "state", "kind", "target", "source"),
    ...Struct.pick(summary, "attempts", "retries", "status", "error"),
    createdAt: iso(row.created_at),
    deadlineAt: deadlineAt === undefined ? undefined : iso(deadlineAt),
    nextAt: nextAt === undefined || row.state !== "running" ? undefined : iso(nextAt),
    endedAt: row.ended_at === null ? undefined : iso(row.ended_at)
  }
}

/** As JSON. A line goes in as it was stored, so that a big integer keeps its digits. */
export const detailOf = (row: Detail, last: string | undefined): string => {
  const recent = summaryOf(row.summary).recent.map(([at, tookMs, failed]) => ({ at: iso(at), tookMs, failed }))
  const line = row.result !== null ? `,"result":${row.result}` : last !== undefined ? `,"last":${last}` : ""
  return `${JSON.stringify({ ...statusOf(row), recent }).slice(0, -1)}${line}}`
}
