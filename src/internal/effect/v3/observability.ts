/** Metrics, spans and log levels, at the least cost for each attempt. */
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as LogLevel from "effect/LogLevel"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricLabel from "effect/MetricLabel"
import type * as Tracer from "effect/Tracer"

/** What the caller has chosen for the metrics under it. */
export type Labels = ReadonlyArray<MetricLabel.MetricLabel>
export type Meter = (labels: Labels, value: number) => void

export const currentLabels: Effect.Effect<Labels> = FiberRef.get(FiberRef.currentMetricLabels)

export const withLabel = (labels: Labels, name: string, value: string): Labels => [
  ...labels,
  MetricLabel.make(name, value)
]

export const counter = (name: string, description: string): Meter => {
  const metric = Metric.counter(name, { description, incremental: true })
  return (labels, value) => metric.unsafeUpdate(value, labels)
}

export const histogram = (name: string, description: string, boundaries: ReadonlyArray<number>): Meter => {
  const metric = Metric.histogram(name, MetricBoundaries.fromIterable(boundaries), description)
  return (labels, value) => metric.unsafeUpdate(value, labels)
}

export const logsDebug: Effect.Effect<boolean> = Effect.map(
  FiberRef.get(FiberRef.currentMinimumLogLevel),
  LogLevel.lessThanEqual(LogLevel.Debug)
)

export const makeSpan = (name: string, parent?: Tracer.Span): Effect.Effect<Tracer.Span> =>
  Effect.makeSpan(name, { parent, captureStackTrace: false })
