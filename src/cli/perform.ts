/** Runs polls side by side, prints what they report, and gives the exit code. */
import { isUtf8 } from "node:buffer"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Answer } from "../http/Answer.js"
import { plural, printable } from "../internal/text.js"
import { formatMillis } from "../internal/time.js"
import { makeHost } from "../spec/host.js"
import { gateOf, type Limits } from "../spec/limits.js"
import { format, type Line, type ResultLine } from "../spec/lines.js"
import type { Invalid } from "../spec/option.js"
import type { Poll } from "../spec/poll.js"
import { prepare } from "../spec/task.js"
import { exitCodes } from "./command.js"
import { lost, print } from "./output.js"
import { progress } from "./progress.js"

export interface Performance {
  readonly polls: ReadonlyArray<{ readonly name?: string; readonly poll: Poll }>
  readonly limits: Limits
  /** What goes to stdout: JSON lines, or the final body. */
  readonly prints: "lines" | "body" | "nothing"
  /** A closed pipe is the end, as for a watch. */
  readonly untilClosed?: boolean | undefined
  readonly any?: boolean | undefined
}

/** Text goes as UTF-8, and bytes that are not text as they came. A terminal gets no control characters. */
const bodyOf = ({ text, bytes, headers }: Answer): string | Uint8Array => {
  if (process.stdout.isTTY) return text.replace(/[^\t\r\n]+|\r(?!\n)/g, printable).replace(/(?<=[^\n])$/, "\n")
  const isText =
    /^text\/|charset=|json|xml/i.test(headers["content-type"] ?? "") ||
    /^(\xff\xfe|\xfe\xff)/.test(String.fromCharCode(...bytes.slice(0, 2)))
  return isText || isUtf8(bytes) ? text : bytes
}

const announce = ({ outcome, error, attempts, elapsedMs, name, target }: ResultLine): Effect.Effect<void> =>
  Effect.annotateLogs(
    error === undefined
      ? Effect.logInfo(`Done after ${formatMillis(elapsedMs)} and ${plural(attempts, "attempt")}`)
      : Effect.logError(error),
    { poll: name === undefined ? target : `${name} (${target})`, outcome }
  )

export const perform = ({
  polls,
  limits,
  prints,
  untilClosed,
  any
}: Performance): Effect.Effect<number, Invalid, Scope> =>
  Effect.gen(function* () {
    const host = yield* makeHost({ env: process.env })
    const prepared = yield* Effect.forEach(polls, ({ name, poll }) =>
      Effect.map(prepare(poll, host), (tasks) => tasks.map((task) => ({ name, task })))
    )
    const tasks = prepared.flat()
    const gate = yield* gateOf(limits)
    const listenerFor = yield* progress
    // Opens when the other polls need not go on: one is done under `any`, or stdout is gone.
    const enough = yield* Effect.makeLatch()
    let cutShort = false
    const stop = Effect.suspend(() => {
      cutShort = true
      return Effect.zipRight(enough.open, Effect.interrupt)
    })

    // What was not printed must not count as delivered, so the poll stops before its checkpoint moves.
    const send = (data: string | Uint8Array): Effect.Effect<void> =>
      Effect.flatMap(print(data), (sent) => (sent || (lost === "closed" && !untilClosed) ? Effect.void : stop))
    const onLine = (line: Line): Effect.Effect<void> => {
      const printed = prints === "lines" ? send(`${format(line)}\n`) : Effect.void
      const isNews = line.type === "result" && !(cutShort && line.outcome === "interrupted")
      return isNews ? Effect.zipRight(printed, announce(line)) : printed
    }
    const onDone = prints === "body" ? (answer: Answer) => send(bodyOf(answer)) : undefined

    const one = ({ name, task }: (typeof tasks)[number], at: number): Effect.Effect<number> => {
      const index = tasks.length > 1 ? at : undefined
      const onEvent = listenerFor(task, name ?? task.label)
      return Effect.flatMap(task.run({ name, index, gate, onEvent, onLine, onDone }), ({ outcome }) =>
        any && outcome === "done" ? stop : Effect.succeed(exitCodes[outcome])
      )
    }
    const all = Effect.forEach(tasks, one, { concurrency: "unbounded" })
    const codes = yield* Effect.race(all, Effect.as(enough.await, []))
    if (!(lost instanceof Error)) return codes.find((code) => code !== 0) ?? 0
    yield* Effect.logError(`Cannot write to stdout: ${lost.message}`)
    return exitCodes.fatal
  })
