/** One run of a task: the loop's events become JSON lines, and its end a result. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Stream from "effect/Stream"
import type { Store } from "../../Checkpoint.js"
import type { Event } from "../../Event.js"
import type { Gate } from "../../Gate.js"
import { outcomeOf } from "../../internal/poll/outcome.js"
import { describe, plural } from "../../internal/text.js"
import type { Stats } from "../../PollError.js"
import type { Poll } from "../config/pollSpec.js"
import type { Judgement, Observation } from "../expression/observation.js"
import type { Rules } from "../expression/pollRules.js"
import { answerIn, type Ending, flagFor, sentences, unmetCondition } from "./advice.js"
import type { Outlet, PollKind, Runner } from "./kind.js"
import { type About, failureLine, type Line, type ResultLine, readingLine, seenIn } from "./lines.js"
import type { Notifier } from "./notify.js"
import { recorderOf } from "./runHistory.js"
import type { Timing } from "./timing.js"

/** How a caller takes part in a run. The poll waits for each hook, so nothing is saved before it has been reported. */
export interface Hooks {
  readonly name?: string | undefined
  readonly index?: number | undefined
  readonly gate?: Gate | undefined
  /** These two take the place of the poll's own. */
  readonly store?: Store | undefined
  readonly wake?: Stream.Stream<unknown> | undefined
  readonly onEvent?: ((event: Event<Judgement>) => Effect.Effect<void>) | undefined
  /** Hears a watch's lines, and the result of any poll. */
  readonly onLine: (line: Line) => Effect.Effect<void>
  /** Also gives the readings and failures of a wait or a job to `onLine`. */
  readonly everyLine?: boolean | undefined
  /** Hears the final answer of a poll that is done, before its result. */
  readonly onDone?: ((answer: Observation) => Effect.Effect<void>) | undefined
}

export interface Parts {
  readonly poll: Poll
  readonly kind: PollKind
  /** The target, with its secrets hidden. */
  readonly label: string
  readonly timing: Timing
  readonly rules: Rules
  /** For a result whose notice a crash cut short. A run sends its own. */
  readonly notifier: Notifier | undefined
}

/** What a run had done, and the last thing that its target had said, when it ended. */
interface Ended {
  readonly exit: Exit.Exit<unknown, Ending>
  readonly stats: Stats
  readonly last: Observation | undefined
}

const noStats: Stats = { attempts: 0, retries: 0, elapsed: Duration.zero }

const warn = Effect.catchAll(({ message }: { readonly message: string }) => Effect.logWarning(message))

const resultOf = ({ poll, kind, rules }: Parts, about: About, { exit, stats, last }: Ended): ResultLine => {
  const { attempts, retries } = stats
  const outcome = outcomeOf(exit)
  const ending = Exit.isFailure(exit) ? Option.getOrUndefined(Cause.failureOption(exit.cause)) : undefined
  const answer = (ending?._tag === "Fatal" && answerIn(ending)) || last
  const seen = answer && (outcome === "done" && poll.options.output ? { status: answer.status } : seenIn(answer))
  const elapsedMs = Duration.toMillis(stats.elapsed)
  const line = { type: "result", ...about, outcome, attempts, retries, elapsedMs, ...seen } as const
  if (Exit.isSuccess(exit)) return line
  if (ending) {
    const advice = kind.advise ? kind.advise(ending, poll.options) : flagFor(ending)
    return { ...line, error: sentences(ending.message, unmetCondition(ending, rules), advice) }
  }
  const what = outcome === "interrupted" ? "Interrupted" : `Failed unexpectedly (${describe(Cause.squash(exit.cause))})`
  return { ...line, error: `${what} after ${plural(attempts, "attempt")}${answer ? `; last answer: ${answer}` : ""}` }
}

const lineOf = (about: About, event: Event<Judgement>): Line | undefined => {
  if (event._tag === "Reading") return readingLine(about, event.attempts, event.value.answer)
  return event._tag === "Failure" ? failureLine(about, event) : undefined
}

const start = (
  parts: Parts,
  runner: Runner,
  hooks: Hooks,
  notify: Outlet["notify"]
): Effect.Effect<ResultLine, never, HttpClient> => {
  const { timing, kind, poll, label } = parts
  const { name, index, gate, wake, store, onLine, onDone } = hooks
  const about = { name, target: label, index }
  const recorder = poll.options.history === undefined ? undefined : recorderOf(poll.options.history, timing.pace)
  // A kind that streams prints its own lines, as it may drop a reading or print its items.
  const everyLine = hooks.everyLine && !kind.streams
  let stats = noStats
  let last: Observation | undefined
  let finished = false

  const onEvent = (event: Event<Judgement>): Effect.Effect<void> => {
    stats = event
    if (event._tag === "Reading") last = event.value.answer
    if (event._tag === "Failure") last = answerIn(event.error) ?? last
    recorder?.hear(event)
    const heard = hooks.onEvent?.(event) ?? Effect.void
    const line = everyLine && lineOf(about, event)
    return line ? Effect.zipRight(heard, onLine(line)) : heard
  }

  // The checkpoint goes only once the result is out, so that a kill in between cannot lose it.
  const clear = Effect.sync(() => {
    finished = true
  })

  const report = (line: ResultLine): Effect.Effect<void> =>
    Effect.gen(function* () {
      const done = line.outcome === "done"
      if (done && onDone && last) yield* onDone(last)
      yield* onLine(line)
      if (store && finished) yield* warn(store.clear)
      if (done && recorder) yield* warn(recorder.append(line.elapsedMs))
    })

  const options = {
    gate,
    wake,
    name: name ?? label,
    store: store && { ...store, clear },
    onEvent,
    ...timing,
    pace: recorder?.pace ?? timing.pace
  }
  return Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(Effect.exit(restore(runner.run(options, { about, print: onLine, notify }))), (exit) => {
      const line = resultOf(parts, about, { exit, stats, last })
      if (line.outcome === "interrupted") return Effect.zipRight(onLine(line), Effect.interrupt)
      return Effect.as(Effect.zipRight(report(line), restore(notify?.(line) ?? Effect.void)), line)
    })
  )
}

export const run = (parts: Parts, runner: Runner, hooks: Hooks): Effect.Effect<ResultLine, never, HttpClient> =>
  parts.notifier
    ? Effect.scoped(Effect.flatMap(parts.notifier, (notify) => start(parts, runner, hooks, notify)))
    : Effect.suspend(() => start(parts, runner, hooks, undefined))
