/** One run of a task: the loop's events become JSON lines, and its end a result. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Stream from "effect/Stream"
import type { Store } from "../../Checkpoint.js"
import type { Event } from "../../Event.js"
import type { Gate } from "../../Gate.js"
import type { Answer } from "../../internal/http/Answer.js"
import type { Status } from "../../internal/http/job/jobHandle.js"
import { outcomeOf } from "../../internal/poll/outcome.js"
import { describe, plural } from "../../internal/text.js"
import * as History from "../../node/History.js"
import type { Stats } from "../../PollError.js"
import type { Poll } from "../config/pollSpec.js"
import type { Rules } from "../expression/pollRules.js"
import { aboutEnding, aboutFailure, answerIn, type Ending } from "./advice.js"
import type { Printer, Runner } from "./kind.js"
import { type About, type Line, type ResultLine, seenIn } from "./lines.js"
import type { Notifier } from "./notify.js"
import type { Timing } from "./timing.js"

/** How a caller takes part in a run. The poll waits for each hook, so nothing is saved before it has been reported. */
export interface Hooks {
  readonly name?: string | undefined
  readonly index?: number | undefined
  readonly gate?: Gate | undefined
  /** These two take the place of the poll's own. */
  readonly store?: Store | undefined
  readonly wake?: Stream.Stream<unknown> | undefined
  readonly onEvent?: ((event: Event<Status>) => Effect.Effect<void>) | undefined
  /** Hears a watch's lines, and the result of any poll. */
  readonly onLine: (line: Line) => Effect.Effect<void>
  /** Also gives the readings and failures of a wait or a job to `onLine`. */
  readonly everyLine?: boolean | undefined
  /** Hears the final answer of a poll that is done, before its result. */
  readonly onDone?: ((answer: Answer) => Effect.Effect<void>) | undefined
}

export interface Parts {
  readonly poll: Poll
  readonly label: string
  readonly timing: Timing
  readonly rules: Rules
  readonly runner: Runner
  readonly notifier: Notifier | undefined
}

const warn = Effect.catchAll(({ message }: { readonly message: string }) => Effect.logWarning(message))

class Run {
  private readonly about: About
  private stats: Stats = { attempts: 0, retries: 0, elapsed: Duration.zero }
  private last: Answer | undefined
  private failing = false
  private finished = false
  /** When the last attempt started, the last that was not done, and the first after that which was read. */
  private attemptAt = 0
  private notDoneAt = 0
  private doneAt: number | undefined

  constructor(
    private readonly parts: Parts,
    private readonly hooks: Hooks,
    private readonly notify: ((line: Line) => Effect.Effect<void>) | undefined
  ) {
    this.about = { name: hooks.name, target: parts.label, index: hooks.index }
  }

  start(): Effect.Effect<ResultLine, never, HttpClient> {
    const { timing, runner, poll } = this.parts
    const { gate, store, wake, name, onLine } = this.hooks
    const print: Printer = {
      reading: (answer) => onLine(this.reading(answer)),
      item: (item) => onLine({ type: "item", ...this.about, item })
    }
    // The checkpoint goes only once the result is out, so that a kill in between cannot lose it.
    const clear = Effect.sync(() => {
      this.finished = true
    })
    const options = {
      gate,
      wake,
      name: name ?? this.about.target,
      store: store && { ...store, clear },
      onEvent: (event: Event<Status>) => this.hear(event),
      ...timing,
      // The pace is asked after exactly those readings that were not the end.
      pace: poll.options.history
        ? Schedule.tapInput(timing.pace, (status: Status) => Effect.sync(() => this.paused(status)))
        : timing.pace
    }
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(Effect.exit(restore(runner.run(options, print))), (exit) => {
        const line = this.result(exit)
        if (line.outcome === "interrupted") return Effect.zipRight(onLine(line), Effect.interrupt)
        return Effect.as(Effect.zipRight(this.report(line), restore(this.notify?.(line) ?? Effect.void)), line)
      })
    )
  }

  private paused({ state }: Status): void {
    if (state === "done") return
    this.notDoneAt = this.attemptAt
    this.doneAt = undefined
  }

  private hear(event: Event<Status>): Effect.Effect<void> {
    this.stats = event
    const heard = this.hooks.onEvent?.(event) ?? Effect.void
    if (event._tag === "Attempt") this.attemptAt = Duration.toMillis(event.elapsed)
    if (event._tag !== "Reading" && event._tag !== "Failure") return heard

    const failed = event._tag === "Failure"
    const answer = failed ? answerIn(event.error) : event.value.answer
    this.last = answer ?? this.last
    if (!failed) this.doneAt ??= this.attemptAt
    const watching = this.parts.poll.kind === "watch"
    const tell = watching && failed !== this.failing ? this.notify : undefined
    this.failing = failed
    // A watch prints its own readings, as it may drop them or print their items.
    const print = (watching ? failed : this.hooks.everyLine) ? this.hooks.onLine : undefined
    if (!(tell || print)) return heard
    const line: Line = failed
      ? { type: "failure", ...this.attempted(), status: answer?.status, error: aboutFailure(event.error) }
      : this.reading(event.value.answer)
    return Effect.all([heard, print?.(line) ?? Effect.void, tell?.(line) ?? Effect.void], { discard: true })
  }

  private attempted(): About & { readonly attempt: number; readonly at: string } {
    return { ...this.about, attempt: this.stats.attempts, at: new Date().toISOString() }
  }

  private reading(answer: Answer): Line {
    return { type: "reading", ...this.attempted(), ...seenIn(answer) }
  }

  private result(exit: Exit.Exit<unknown, Ending>): ResultLine {
    const { poll, rules } = this.parts
    const { attempts, retries, elapsed } = this.stats
    const outcome = outcomeOf(exit)
    const ending = Exit.isFailure(exit) ? Option.getOrUndefined(Cause.failureOption(exit.cause)) : undefined
    const answer = (ending?._tag === "Fatal" && answerIn(ending)) || this.last
    const seen = answer && (outcome === "done" && poll.options.output ? { status: answer.status } : seenIn(answer))
    const line = {
      type: "result",
      ...this.about,
      outcome,
      attempts,
      retries,
      elapsedMs: Duration.toMillis(elapsed),
      ...seen
    } as const
    if (Exit.isSuccess(exit)) return line
    if (ending) return { ...line, error: aboutEnding(ending, poll, rules) }
    const lastSeen = answer ? `; last answer: ${answer}` : ""
    const what =
      outcome === "interrupted" ? "Interrupted" : `Failed unexpectedly (${describe(Cause.squash(exit.cause))})`
    return { ...line, error: `${what} after ${plural(attempts, "attempt")}${lastSeen}` }
  }

  private report(line: ResultLine): Effect.Effect<void> {
    return Effect.gen(this, function* () {
      const { onDone, onLine, store } = this.hooks
      const { history } = this.parts.poll.options
      const done = line.outcome === "done"
      if (done && onDone && this.last) yield* onDone(this.last)
      yield* onLine(line)
      if (store && this.finished) yield* warn(store.clear)
      if (done && history) yield* warn(History.append(history, [this.notDoneAt, this.doneAt ?? line.elapsedMs]))
    })
  }
}

export const run = (parts: Parts, hooks: Hooks): Effect.Effect<ResultLine, never, HttpClient> =>
  parts.notifier
    ? Effect.scoped(Effect.flatMap(parts.notifier, (notify) => new Run(parts, hooks, notify).start()))
    : Effect.suspend(() => new Run(parts, hooks, undefined).start())
