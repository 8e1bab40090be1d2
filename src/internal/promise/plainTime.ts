/** Milliseconds, or words such as `"5 seconds"`. */
export type Time = number | `${number} ${"milli" | "second" | "minute" | "hour" | "day"}${"" | "s"}`
