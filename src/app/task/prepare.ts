/** Makes a poll ready to run. Every mistake in it is found here, before any request. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Array from "effect/Array"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Invalid, Kind } from "../config/option.js"
import type { Poll } from "../config/pollSpec.js"
import { labelOf } from "../config/variables.js"
import { Rules } from "../expression/pollRules.js"
import type { Host, Network } from "./host.js"
import { job, type MakeRunners, wait } from "./kind.js"
import type { ResultLine } from "./lines.js"
import { connect, transportOf } from "./network.js"
import type { Notifier } from "./notify.js"
import { type Hooks, run } from "./runTask.js"
import { Setup } from "./setup.js"
import { type Timing, timingOf } from "./timing.js"

export type { Hooks }

/** One target of a poll. */
export interface Task {
  readonly poll: Poll
  /** The target, with its secrets hidden. */
  readonly label: string
  readonly timing: Timing
  readonly rules: Rules
  /** The poll's own push sources. */
  readonly wake: Hooks["wake"]
  /** For a result whose notice a crash cut short. `run` sends its own. */
  readonly notifier: Notifier | undefined
  /** What `run` must be provided with. */
  readonly network: Network
  /** Never fails: the result line says how it ended. An interrupted run reports one too, to `onLine`. */
  readonly run: (hooks: Hooks) => Effect.Effect<ResultLine, never, HttpClient>
}

const load = Effect.promise

/** What few polls need is loaded only for them, so that the command starts quickly. */
const makers: Readonly<Record<Kind, Effect.Effect<MakeRunners>>> = {
  wait: Effect.succeed(wait),
  job: Effect.succeed(job),
  watch: load(async () => (await import("../kinds/watch.js")).watch),
  ready: load(async () => (await import("../kinds/ready.js")).ready)
}

/** A task for each target, in order. The scope holds their connections, listeners and locks. */
export const prepare = (poll: Poll, host: Host): Effect.Effect<ReadonlyArray<Task>, Invalid, Scope> =>
  Effect.gen(function* () {
    const { state, notify, wakeSse, wakeWs, wakeWebhook } = poll.options
    const setup = new Setup(poll, host)
    const rules = yield* Rules.compile(setup)
    const timing = yield* timingOf(setup, rules)
    const runners = yield* (yield* makers[poll.kind])(setup, rules)
    const transport = yield* transportOf(setup)
    const network = yield* connect(setup, transport)
    const notifier =
      notify === undefined
        ? undefined
        : yield* (yield* load(() => import("./notify.js"))).notifierOf(setup, notify, transport)
    const wake =
      (wakeSse ?? wakeWs ?? wakeWebhook) === undefined
        ? undefined
        : yield* (yield* load(() => import("./pushSources.js"))).wakeOf(setup, network)

    return yield* Effect.forEach(Array.zip(runners, poll.targets), ([runner, target], index) =>
      Effect.gen(function* () {
        const store =
          state === undefined
            ? undefined
            : yield* (yield* load(() => import("./stateFile.js"))).storeOf(setup, state, runner, index)
        const own = runner.transport && (yield* connect(setup, { ...transport, ...runner.transport }))
        const parts = { poll, label: labelOf(target), timing, rules, wake, notifier, network: own ?? network }
        // Spreads come last here and in `run`: V8 gives each object that starts with one a hidden class of its own.
        return { run: (hooks: Hooks) => run({ runner, ...parts }, { store, wake, ...hooks }), ...parts }
      })
    )
  })
