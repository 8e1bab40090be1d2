/** Turns a poll's events into Effect's spans, metrics and debug logs. None of them holds more than a safe sentence. */
import type * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import * as LogLevel from "effect/LogLevel"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricLabel from "effect/MetricLabel"
import type * as Tracer from "effect/Tracer"
import type { Event } from "../events.js"
import { formatMillis } from "../time.js"

const counter = (name: string, description: string): Metric.Metric.Counter<number> =>
  Metric.counter(name, { description, incremental: true })

const started = counter("poller_polls_started_total", "Polls started")
const ended = counter("poller_polls_ended_total", "Polls ended, by outcome")
const attempts = counter("poller_attempts_total", "Attempts started")
const failures = counter("poller_failures_total", "Attempts that failed and could be retried")
const latency = Metric.histogram(
  "poller_attempt_seconds",
  MetricBoundaries.exponential({ start: 0.005, factor: 4, count: 8 }),
  "How long attempts took"
)

/** Hears every poll under it, for timelines and plans. */
export class Recorder extends Context.Reference<Recorder>()("effect-poller/Recorder", {
  defaultValue: (): ((event: Event) => void) | undefined => undefined
}) {}

const sentence = (event: Event): string => {
  switch (event._tag) {
    case "Attempt":
      return "attempt started"
    case "Reading":
      return "reading"
    case "Failure":
      return `failed: ${event.error.message}`
    case "Sleep":
      return `sleeping ${formatMillis(Duration.toMillis(event.duration))} (${event.reason})`
    case "End":
      return `ended: ${event.outcome}`
  }
}

export class Telemetry {
  private attempt: Tracer.Span | undefined
  private attemptAt = 0

  private constructor(
    private readonly clock: Clock.Clock,
    private readonly name: string | undefined,
    private readonly poll: Tracer.Span,
    private readonly labels: ReadonlyArray<MetricLabel.MetricLabel>,
    private readonly logs: boolean,
    private readonly record: ((event: Event) => void) | undefined
  ) {}

  static readonly open = Effect.fnUntraced(function* (clock: Clock.Clock, id: string, name: string | undefined) {
    const attributes = { "poller.id": id, ...(name !== undefined && { "poller.name": name }) }
    const span = yield* Effect.makeSpan("poller.poll", { attributes, captureStackTrace: false })
    // Effect builds an id letter by letter. Reading it makes V8 join the pieces, which frees a kilobyte for each poll.
    for (const pieces of [span.traceId, span.spanId]) Number(pieces)
    const labels = yield* FiberRef.get(FiberRef.currentMetricLabels)
    const logs = LogLevel.lessThanEqual(yield* FiberRef.get(FiberRef.currentMinimumLogLevel), LogLevel.Debug)
    started.unsafeUpdate(1, labels)
    return new Telemetry(clock, name, span, labels, logs, yield* Recorder)
  })

  /** The parent of the requests' spans. */
  get span(): Tracer.Span {
    return this.attempt ?? this.poll
  }

  hear(event: Event): Effect.Effect<void> {
    this.record?.(event)
    this.measure(event)
    const log = this.logs
      ? Effect.annotateLogs(Effect.logDebug(sentence(event)), {
          poll: this.name ?? "poll",
          id: event.id,
          attempt: event.attempts
        })
      : Effect.void
    if (event._tag !== "Attempt") return log
    return Effect.flatMap(
      Effect.makeSpan("poller.attempt", { parent: this.poll, captureStackTrace: false }),
      (span) => {
        span.attribute("poller.attempt", event.attempts)
        this.attempt = span
        return log
      }
    )
  }

  private measure(event: Event): void {
    const elapsed = Duration.toMillis(event.elapsed)
    const failed = event._tag === "Failure" || (event._tag === "End" && event.outcome !== "done")
    const exit = failed ? Exit.fail(sentence(event)) : Exit.void
    if (this.attempt !== undefined) {
      latency.unsafeUpdate((elapsed - this.attemptAt) / 1000, this.labels)
      this.attempt.end(this.clock.unsafeCurrentTimeNanos(), exit)
      this.attempt = undefined
    }
    if (event._tag === "Attempt") {
      this.attemptAt = elapsed
      attempts.unsafeUpdate(1, this.labels)
    } else if (event._tag === "Failure") {
      failures.unsafeUpdate(1, this.labels)
    } else if (event._tag === "End") {
      ended.unsafeUpdate(1, [...this.labels, MetricLabel.make("outcome", event.outcome)])
      this.poll.attribute("poller.outcome", event.outcome)
      this.poll.attribute("poller.attempts", event.attempts)
      this.poll.end(this.clock.unsafeCurrentTimeNanos(), exit)
    }
  }
}
