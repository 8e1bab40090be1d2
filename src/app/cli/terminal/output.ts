/** stdout is data, and stderr is for people. On a terminal, live lines stay below whatever either prints. */
import * as Effect from "effect/Effect"
import { codeOf } from "../../../node/files.js"

const { stdout, stderr, env } = process

export const isTerminal: boolean = stderr.isTTY && env.TERM !== "dumb"

const styles = { dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 }
export type Style = keyof typeof styles

export const paint = (style: Style, text: string, colours = isTerminal): string =>
  colours && !env.NO_COLOR ? `\x1b[${styles[style]}m${text}\x1b[0m` : text

let live: ReadonlyArray<string> = []
let drawn = 0

/** Wrapping is off while the live lines are drawn, so each takes one row, however wide its characters are. */
const redraw = (above: string, lines: ReadonlyArray<string>): void => {
  const erase = drawn > 0 ? `\x1b[${drawn}F\x1b[J` : ""
  drawn = lines.length
  stderr.write(`${erase}${above}${drawn > 0 ? `\x1b[?7l${lines.join("\n")}\x1b[?7h\n` : ""}`)
}

export const showLive = (lines: ReadonlyArray<string>): void => {
  live = lines
  redraw("", live)
}

/** One line for people. */
export const say = (line: string): void => redraw(`${line}\n`, live)

/** Why stdout takes no more: `closed` by its reader, as `head` does, or a fault such as a full disk. */
export let lost: "closed" | Error | undefined

const waiting = new Set<() => void>()

// Every write hears of its own failure, and there is nobody to tell of stderr's.
for (const stream of [stdout, stderr]) stream.on("error", () => {})

/** Waits until the data has left this process, and says whether it did. So a slow reader slows the polling. */
export const print = (data: string | Uint8Array): Effect.Effect<boolean> =>
  Effect.async((resume) => {
    if (lost !== undefined) return resume(Effect.succeed(false))
    if (stdout.isTTY && drawn > 0) redraw("", [])
    const abandon = (): void => resume(Effect.succeed(false))
    waiting.add(abandon)
    stdout.write(data, (error) => {
      waiting.delete(abandon)
      if (error) lost ??= /^(EPIPE|ECONNRESET)$/.test(codeOf(error)) ? "closed" : error
      resume(Effect.succeed(!error))
    })
  })

/** After a signal, a reader that has stalled gets one more second. */
export const hurry = (): void => {
  setTimeout(() => {
    if (waiting.size > 0) lost ??= new Error("its reader has stalled")
    for (const abandon of waiting) abandon()
  }, 1000).unref()
}

/** `process.exit` alone could cut a piped stderr short. */
export const exit = (code: number): void => {
  setTimeout(() => process.exit(code), 2000)
  stderr.write("", () => process.exit(code))
}
