/** Puts one worker together. */
import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Schedule from "effect/Schedule"
import * as Scope from "effect/Scope"
import type { Gate } from "../../Gate.js"
import { gateOf, type Limits } from "../config/limits.js"
import { type Invalid, invalid } from "../config/option.js"
import type { PollFile } from "../config/pollsFile.js"
import type { Env } from "../config/variables.js"
import { isLoopback } from "./api/access.js"
import { handlers } from "./api/handlers.js"
import { listen } from "./api/server.js"
import { makePrepare } from "./definition.js"
import type { Backend } from "./engine/tuning.js"
import { makeEngine } from "./engine/Engine.js"
import { type Changes, defineAll, storeAll } from "./filePolls.js"
import type { Origins } from "./origins.js"
import { makeJournal } from "./storage/Journal.js"
import type { Polls } from "./storage/Polls.js"

export interface Settings {
  readonly backend: Effect.Effect<Backend, Invalid, Scope.Scope>
  readonly address: { readonly host: string; readonly port: number }
  readonly token: string | undefined
  readonly origins: Origins | undefined
  readonly env: Env
  /** Reads the file afresh each time. */
  readonly file: Effect.Effect<PollFile, Invalid> | undefined
  /** They beat the file's. */
  readonly limits: Limits
  readonly maxPolls: number
  /** Milliseconds for which an ended poll is kept. */
  readonly keep: number
  readonly keepEvents: number
}

export interface Service {
  readonly url: string
  /** Without a file it changes nothing. */
  readonly reload: Effect.Effect<Changes, Invalid>
}

const forgetEnded = (polls: Polls, keep: number): Effect.Effect<unknown> =>
  Effect.suspend(() => polls.expire(Math.max(0, Math.floor(Date.now() - keep)))).pipe(
    Effect.repeat({ while: (forgotten) => forgotten.length > 0 }),
    Effect.ignore,
    Effect.repeat(Schedule.spaced(Math.min(keep, 60_000)))
  )

/** Everything that can be refused is, before any poll starts. The service runs until the scope closes. */
export const startService = (settings: Settings): Effect.Effect<Service, Invalid, Scope.Scope> =>
  Effect.gen(function* () {
    if (settings.token === undefined && !isLoopback(settings.address.host)) {
      return yield* invalid("--listen", "an address beyond loopback needs a token: set POLLER_API_TOKEN")
    }
    const runtime = yield* Effect.runtime()
    const prepare = yield* makePrepare(settings.env, settings.origins)
    const read = Effect.gen(function* () {
      const file = settings.file && (yield* settings.file)
      return { wanted: file && (yield* defineAll(prepare, file)), limits: { ...file?.limits, ...settings.limits } }
    })
    const first = yield* read
    let shared = { limits: first.limits, gate: yield* gateOf(first.limits) }
    const gate: Gate = (request, origin) => shared.gate(request, origin)

    // Below errors, the cluster logs what is routine, such as having no workers while the last one stops.
    const { polls, context } = yield* Logger.withMinimumLogLevel(settings.backend, LogLevel.Error)
    const journal = yield* Effect.provide(makeJournal, context)
    const worker = { polls, journal, prepare, gate, runtime, keepEvents: settings.keepEvents }
    const engine = yield* Effect.provide(makeEngine(worker), context)

    const apply = Effect.fnUntraced(function* ({ wanted, limits }: typeof first) {
      const changes = wanted ? yield* storeAll(polls, wanted) : { added: [], changed: [], removed: [] }
      if (!isDeepStrictEqual(limits, shared.limits)) shared = { limits, gate: yield* gateOf(limits) }
      return changes
    })
    const tell = (changes: Changes): Effect.Effect<void> =>
      Effect.forEach(Object.values(changes).flat(), (id) => engine.tell(id), { concurrency: 64, discard: true })

    // Scopes close in reverse, so the port closes first and the polls drain afterwards.
    const running = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
    yield* apply(first)
    const url = yield* listen(handlers(worker, engine, settings.maxPolls), settings.address, settings.token)
    yield* Scope.extend(engine.start, running)
    yield* Effect.forkScoped(forgetEnded(polls, settings.keep))
    return { url, reload: read.pipe(Effect.flatMap(apply), Effect.tap(tell)) }
  })
