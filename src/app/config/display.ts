/** What a whole command prints, and when it ends. */
import * as Schema from "effect/Schema"
import { choice } from "./declare.js"
import { option } from "./option.js"
import * as Value from "./optionValues.js"

/** Every command takes these. */
export const Logging = Schema.Struct({
  quiet: option(Value.Switch, { short: "q", help: "Say nothing on stderr but what went wrong." }),
  verbose: option(Value.Switch, { short: "v", help: "Also report every attempt and pause." }),
  logFormat: choice(["text", "json"], { help: "The form of the lines on stderr." })
})

export type Logging = typeof Logging.Type

export const Printing = Schema.Struct({
  json: option(Value.Switch, { help: "Print a result line in place of the body." }),
  any: option(Value.Switch, { help: "Of several targets, end with 0 at the first that is done." })
})

export const Display = Schema.Struct({ ...Logging.fields, ...Printing.fields })

export type Display = typeof Display.Type
