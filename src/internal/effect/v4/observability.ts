import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as LogLevel from "effect/LogLevel"
import * as Metric from "effect/Metric"
import type * as Tracer from "effect/Tracer"

/** The context holds both the labels and the registry. */
export type Labels = Context.Context<never>
export type Meter = (labels: Labels, value: number) => void

export const currentLabels: Effect.Effect<Labels> = Effect.context()

export const withLabel = (labels: Labels, name: string, value: string): Labels =>
  Context.add(labels, Metric.CurrentMetricAttributes, {
    ...Context.get(labels, Metric.CurrentMetricAttributes),
    [name]: value
  })

export const counter = (name: string, description: string): Meter => {
  const metric = Metric.counter(name, { description, incremental: true })
  return (labels, value) => metric.updateUnsafe(value, labels)
}

export const histogram = (name: string, description: string, boundaries: ReadonlyArray<number>): Meter => {
  const metric = Metric.histogram(name, { description, boundaries: Metric.boundariesFromIterable(boundaries) })
  return (labels, value) => metric.updateUnsafe(value, labels)
}

export const logsDebug: Effect.Effect<boolean> = LogLevel.isEnabled("Debug")

export const makeSpan = (name: string, parent?: Tracer.Span): Effect.Effect<Tracer.Span> =>
  Effect.makeSpan(name, { parent })
