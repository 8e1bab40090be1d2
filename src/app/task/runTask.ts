/** One run of a task: the loop's events become JSON lines, and its end a result. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { Store } from "../../Checkpoint.js"
import type { Event } from "../../Event.js"
import type { Gate } from "../../Gate.js"
import type { Stats } from "../../PollError.js"
import type { Poll } from "../config/pollSpec.js"
import type { Judgement, Observation } from "../expression/observation.js"
import type { Rules } from "../expression/pollRules.js"
import { answerIn } from "./advice.js"
import type { Outlet, PollKind, Runner } from "./kind.js"
import { type About, failureLine, type Line, type ResultLine, readingLine } from "./lines.js"
import type { Timing } from "./loopOptions.js"
import type { Notifier } from "./notify.js"
import { type Result, resultOf } from "./result.js"
import { recorderOf } from "./runHistory.js"
import type { StateFile } from "./stateFile.js"

/** How a caller takes part in a run. The poll waits for each hook, so nothing is saved before it has been reported. */
export interface Hooks {
  readonly name?: string | undefined
  readonly index?: number | undefined
  readonly gate?: Gate | undefined
  /** These two take the place of the poll's own. */
  readonly store?: Store | undefined
  readonly wake?: Stream.Stream<unknown> | undefined
  readonly onEvent?: ((event: Event<Judgement>) => Effect.Effect<void>) | undefined
  readonly onCheck?: Outlet["onCheck"]
  /** Hears a watch's lines, and the result of any poll. */
  readonly onLine: (line: Line) => Effect.Effect<void>
  /** Also gives the readings and failures of a wait or a job to `onLine`. */
  readonly everyLine?: boolean | undefined
  /** Hears the final body of a poll that is done, or what `--print` makes of it, before its result. */
  readonly onOutput?: ((output: string | Uint8Array) => Effect.Effect<void>) | undefined
}

export interface Parts {
  readonly poll: Poll
  readonly kind: PollKind
  /** The target, with its secrets hidden. */
  readonly label: string
  readonly timing: Timing
  readonly rules: Rules
  readonly runner: Runner
  /** The poll's own push sources. */
  readonly wake: Hooks["wake"]
  readonly stateFile: StateFile | undefined
  /** For a result whose notice a crash cut short. A run sends its own. */
  readonly notifier: Notifier | undefined
}

const noStats: Stats = { attempts: 0, retries: 0, elapsed: Duration.zero }

/** A state or history file that cannot be written changes no result. */
export const warn = Effect.catchAll(({ message }: { readonly message: string }) => Effect.logWarning(message))

const lineOf = (about: About, event: Event<Judgement>): Line | undefined => {
  if (event._tag === "Reading") return readingLine(about, event.attempts, event.value.answer)
  return event._tag === "Failure" ? failureLine(about, event) : undefined
}

const aboutOf = ({ label }: Parts, { name, index }: Hooks): About => ({ name, target: label, index })

/** Runs the poll to its end. An interrupt is an end too, so this does not fail. */
const poll = (parts: Parts, hooks: Hooks, notify: Outlet["notify"]): Effect.Effect<Result, never, HttpClient> => {
  const { timing, kind, runner, label, stateFile } = parts
  const { name, gate, wake = parts.wake, store = stateFile?.store, onLine } = hooks
  const { history } = parts.poll.options
  const about = aboutOf(parts, hooks)
  const recorder = history === undefined ? undefined : recorderOf(history, timing.pace)
  // A kind that streams prints its own lines, as it may drop a reading or print its items.
  const everyLine = hooks.everyLine && !kind.streams
  let stats = noStats
  let last: Observation | undefined

  const onEvent = (event: Event<Judgement>): Effect.Effect<void> => {
    stats = event
    if (event._tag === "Reading") last = event.value.answer
    if (event._tag === "Failure") last = answerIn(event.error) ?? last
    recorder?.hear(event)
    const heard = hooks.onEvent?.(event) ?? Effect.void
    const line = everyLine && lineOf(about, event)
    return line ? Effect.zipRight(heard, onLine(line)) : heard
  }

  const options = { gate, wake, name: name ?? label, store, onEvent, ...timing, pace: recorder?.pace ?? timing.pace }
  return Effect.flatMap(
    Effect.exit(Effect.interruptible(runner.run(options, { about, print: onLine, notify, onCheck: hooks.onCheck }))),
    (exit) => {
      const result = resultOf(parts, about, { exit, stats, last })
      const { outcome, elapsedMs } = result.line
      return Effect.as(recorder && outcome === "done" ? warn(recorder.append(elapsedMs)) : Effect.void, result)
    }
  )
}

/** The result is in the state file before it is reported, so a stop at any point loses nothing and repeats no work. */
const report = (
  { stateFile }: Parts,
  hooks: Hooks,
  notify: Outlet["notify"],
  result: Result
): Effect.Effect<ResultLine> =>
  Effect.gen(function* () {
    const { name, index, onLine, onOutput } = hooks
    const line = { ...result.line, name, index }
    if (line.outcome === "interrupted") return yield* Effect.zipRight(onLine(line), Effect.interrupt)
    const remember = (notified: boolean): Effect.Effect<void> =>
      stateFile
        ? warn(stateFile.remember({ line, output: onOutput && result.output, notified }, (name ?? index) !== undefined))
        : Effect.void
    if (result !== stateFile?.recalled) yield* remember(false)
    if (onOutput && result.output !== undefined) yield* onOutput(result.output)
    yield* onLine(line)
    if (notify && !result.notified) yield* Effect.zipRight(Effect.interruptible(notify(line)), remember(true))
    return line
  })

const recall = ({ label }: Parts, { name = label }: Hooks): Effect.Effect<void> =>
  Effect.annotateLogs(Effect.logInfo("An earlier run left its result in the state file, so nothing is polled"), {
    poll: name
  })

export const run = (parts: Parts, hooks: Hooks): Effect.Effect<ResultLine, never, HttpClient> => {
  const start = (notify?: Outlet["notify"]): Effect.Effect<ResultLine, never, HttpClient> => {
    const recalled = parts.stateFile?.recalled
    const ended = recalled ? Effect.as(recall(parts, hooks), recalled) : poll(parts, hooks, notify)
    return Effect.uninterruptible(Effect.flatMap(ended, (result) => report(parts, hooks, notify, result)))
  }
  return parts.notifier ? Effect.scoped(Effect.flatMap(parts.notifier, start)) : Effect.suspend(start)
}
