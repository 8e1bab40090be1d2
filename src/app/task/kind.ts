/** What each kind of poll asks of the library. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Answer } from "../../internal/http/Answer.js"
import type { Rule } from "../../internal/http/answerRule.js"
import type { Destination } from "../../internal/http/body/download.js"
import type { Status } from "../../internal/http/job/jobHandle.js"
import type * as Transport from "../../node/Transport.js"
import * as Poller from "../../Poller.js"
import * as Probe from "../../Probe.js"
import type { Invalid } from "../config/option.js"
import type { Rules } from "../expression/pollRules.js"
import type { Ending } from "./advice.js"
import type { Setup } from "./setup.js"
import { fillTargets, sourceOf } from "./source.js"
import { requestOf, urlOf } from "./taskRequest.js"

/** Where a watch sends what it sees. */
export interface Printer {
  readonly reading: (answer: Answer) => Effect.Effect<void>
  readonly item: (item: unknown) => Effect.Effect<void>
}

/** One target, ready to be polled. */
export interface Runner {
  /** What makes it this poll and no other, for its state file. */
  readonly identity: ReadonlyArray<unknown>
  /** Where its connections differ from the poll's. */
  readonly transport?: Transport.Options
  readonly run: (options: Poller.Options<Status>, print: Printer) => Effect.Effect<unknown, Ending, HttpClient>
}

/** Checks a poll of one kind, and gives a runner for each of its targets. */
export type MakeRunners = (setup: Setup, rules: Rules) => Effect.Effect<ReadonlyArray<Runner>, Invalid, Scope>

const outputOf = (setup: Setup): Effect.Effect<Destination | undefined, Invalid> => {
  const { output } = setup.poll.options
  if (output === undefined) return Effect.succeed(undefined)
  return Effect.flatMap(
    Effect.promise(() => import("../../node/NodeDownload.js")),
    ({ toFile }) => setup.check("output", toFile(output))
  )
}

export const isDone = ({ state }: Status): boolean => state === "done"
const isFailed = ({ state }: Status): boolean => state === "failed"

export const wait: MakeRunners = (setup, rules) =>
  Effect.gen(function* () {
    const { options } = setup.poll
    const filled = yield* fillTargets(setup)
    const request = yield* requestOf(setup)
    const output = yield* outputOf(setup)
    return filled.map((target) => ({
      identity: [target, request.method, request.body, options.until, options.nextUrl],
      run: (timing) => {
        const probe = Probe.mapEffect(sourceOf(setup, target, request, rules), (answer) =>
          rules.judge(answer, answer.ready)
        )
        const done = Poller.until(probe, isDone, { ...timing, failWhen: isFailed, hold: options.hold })
        return output ? Effect.flatMap(done, ({ answer }) => Stream.run(Stream.make(answer.bytes), output)) : done
      }
    }))
  })

export const job: MakeRunners = (setup, rules) =>
  Effect.gen(function* () {
    const HttpJob = yield* Effect.promise(() => import("../../HttpJob.js"))
    const { targets, options } = setup.poll
    const url = yield* urlOf(setup, "job", targets[0])
    const key = options.idempotencyKey && (yield* setup.fill("idempotencyKey", options.idempotencyKey, "text"))
    if (key && /[^ -~]/.test(key)) return yield* setup.invalid("idempotencyKey", "may hold only printable ASCII")
    const request = yield* requestOf(setup)
    const holds = (name: "until" | "failIf" | "successIf"): Rule<boolean> | undefined =>
      rules.has(name) ? (answer) => rules.holds(name, answer) : undefined
    const described = {
      ...request,
      until: holds("until"),
      failWhen: holds("failIf"),
      successWhen: holds("successIf"),
      pollUrl: rules.link("pollUrl"),
      resultUrl: rules.link("resultUrl"),
      resultFrom: options.resultFrom,
      idempotencyKey: key,
      saveTo: yield* outputOf(setup)
    }
    return [
      { identity: [url, request.method, request.body, key], run: (timing) => HttpJob.run(url, described, timing) }
    ]
  })
