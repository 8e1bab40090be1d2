/** How one worker is set up. */
import type { HttpServerResponse } from "@effect/platform/HttpServerResponse"
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Limits } from "../config/limits.js"
import type { Invalid } from "../config/option.js"
import type { PollFile } from "../config/pollsFile.js"
import type { Env } from "../config/variables.js"
import type { Origins } from "./origins.js"

export interface Address {
  readonly host: string
  readonly port: number
}

export const defaults = {
  listen: { host: "127.0.0.1", port: 8787 },
  db: "poller.db",
  maxPolls: 10_000,
  keep: 7 * 86_400_000,
  keepEvents: 1000
}

export class Settings extends Context.Tag("poller/Settings")<
  Settings,
  {
    readonly address: Address
    readonly token: string | undefined
    readonly origins: Origins | undefined
    readonly env: Env
    /** Reads the file of polls afresh each time. */
    readonly file: Effect.Effect<PollFile, Invalid> | undefined
    /** They beat the file's. */
    readonly limits: Limits
    readonly maxPolls: number
    /** Milliseconds for which an ended poll is kept. */
    readonly keep: number
    readonly keepEvents: number
    /** The answer to `GET /`. */
    readonly page: HttpServerResponse
  }
>() {}
