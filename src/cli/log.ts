/** Effect's logs, as lines on stderr. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Schema from "effect/Schema"
import { describe, printable } from "../internal/text.js"
import { format } from "../spec/lines.js"
import { option } from "../spec/option.js"
import * as Value from "../spec/values.js"
import { isTerminal, paint, type Style, say } from "./output.js"

/** Every command takes these. */
export const Logging = Schema.Struct({
  quiet: option(Value.Switch, { short: "q", help: "Say nothing on stderr but what went wrong." }),
  verbose: option(Value.Switch, { short: "v", help: "Also report every attempt and pause." }),
  logFormat: option(Value.oneOf("text", "json"), { value: "text|json", help: "The form of the lines on stderr." })
})

export type Logging = typeof Logging.Type

/** How a poll's progress is shown: as `live` lines, as a line at each of its `changes`, for `every` answer, or not at all. */
export class Showing extends Context.Reference<Showing>()("effect-poller/Showing", {
  defaultValue: (): "live" | "changes" | "every" | "none" => "changes"
}) {}

const styles: Partial<Record<LogLevel.Literal, Style>> = { Fatal: "red", Error: "red", Warning: "yellow", Debug: "dim" }

const logger = (json: boolean): Logger.Logger<unknown, void> =>
  Logger.make(({ message, cause, logLevel, annotations, date }) => {
    const parts = [message, Cause.isEmpty(cause) ? [] : Cause.squash(cause)].flat()
    const text = parts.map((part) => (typeof part === "string" ? part : describe(part))).join(": ")
    const fields = Object.fromEntries(annotations)
    if (json)
      return say(format({ at: date.toISOString(), level: logLevel.label.toLowerCase(), message: text, ...fields }))
    const time = logLevel._tag === "Debug" ? `${date.toISOString().slice(11, 23)} ` : ""
    const line = printable(`${time}${fields.poll ?? "poller"}: ${text}`)
    const style = fields.outcome === "done" ? "green" : styles[logLevel._tag]
    say(style ? paint(style, line) : line)
  })

export const withLogging = <A, E, R>(effect: Effect.Effect<A, E, R>, options: Logging): Effect.Effect<A, E, R> => {
  const json = options.logFormat === "json"
  const [level, showing] = options.verbose
    ? ([LogLevel.Debug, "every"] as const)
    : options.quiet
      ? ([LogLevel.Warning, "none"] as const)
      : ([LogLevel.Info, isTerminal && !json ? "live" : "changes"] as const)
  return effect.pipe(
    Effect.provideService(Showing, showing),
    Logger.withMinimumLogLevel(level),
    Effect.provide(Logger.replace(Logger.defaultLogger, logger(json)))
  )
}
