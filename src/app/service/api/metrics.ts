/** Prometheus's text format. */
import * as Metric from "effect/Metric"
import type { MetricPair } from "effect/MetricPair"
import * as MetricState from "effect/MetricState"
import * as Option from "effect/Option"
import { states } from "../storage/format.js"
import type { Counts, Monitor } from "../storage/Polls.js"

const head = (name: string, type: string, help: string): string => `# HELP ${name} ${help}\n# TYPE ${name} ${type}`

const linesOf = ({ metricKey: key, metricState: state }: MetricPair.Untyped): ReadonlyArray<string> => {
  const sample = (suffix: string, value: number | bigint, ...more: ReadonlyArray<string>): string => {
    const labels = [...key.tags.map((tag) => `${tag.key}="${tag.value}"`), ...more]
    return `${key.name}${suffix}${labels.length > 0 ? `{${labels}}` : ""} ${value}`
  }
  const help = Option.getOrElse(key.description, () => key.name)
  if (MetricState.isCounterState(state)) return [head(key.name, "counter", help), sample("", state.count)]
  if (!MetricState.isHistogramState(state)) return []
  return [
    head(key.name, "histogram", help),
    ...state.buckets.map(([edge, count]) => sample("_bucket", count, `le="${edge === Infinity ? "+Inf" : edge}"`)),
    sample("_sum", state.sum),
    sample("_count", state.count)
  ]
}

/** What the database says, which is the same on every worker. */
export interface Stored extends Counts {
  readonly monitors: ReadonlyArray<Monitor>
}

/** A notice is sent by a poll of its own, which is not one of the service's. */
const isOfPolls = ({ metricKey: { name, tags } }: MetricPair.Untyped): boolean =>
  name.startsWith("poller_") && !tags.some(({ key }) => key === "role")

/** This worker's own metrics, and the whole database's if it could be asked. */
export const metrics = (stored: Stored | undefined): string => {
  const own = Metric.globalMetricRegistry
    .snapshot()
    .filter(isOfPolls)
    .sort((a, b) => a.metricKey.name.localeCompare(b.metricKey.name))
  const ofMonitors = (name: string, help: string, value: (monitor: Monitor) => number): ReadonlyArray<string> => [
    head(name, "gauge", help),
    // An id has no line break, which would need escaping too.
    ...(stored?.monitors ?? []).map(
      (monitor) => `${name}{poll="${monitor.id.replace(/["\\]/g, "\\$&")}"} ${value(monitor)}`
    )
  ]
  const lines = [
    head("poller_database_up", "gauge", "Whether this worker can read its database"),
    `poller_database_up ${stored ? 1 : 0}`,
    head("poller_polls", "gauge", "Stored polls by state, the same on every worker"),
    ...(stored ? states.map((state) => `poller_polls{state="${state}"} ${stored.counts[state] ?? 0}`) : []),
    ...ofMonitors("poller_monitor_up", "Whether the monitor is up", ({ health }) => (health === "up" ? 1 : 0)),
    ...ofMonitors(
      "poller_monitor_latency_seconds",
      "How long its last attempt took",
      (one) => Number(one.latency_ms) / 1000
    ),
    ...own.flatMap(linesOf)
  ]
  // A name with several sets of labels has one head.
  return `${[...new Set(lines)].join("\n")}\n`
}
