/** Prometheus's text format. Labels hold only our own words, so nothing needs escaping. */
import * as Metric from "effect/Metric"
import type { MetricPair } from "effect/MetricPair"
import * as MetricState from "effect/MetricState"
import * as Option from "effect/Option"
import { type State, states } from "../storage/format.js"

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

/** This worker's own metrics, and the whole database's `counts` if it could be asked. */
export const metrics = (counts: Partial<Record<State, number>> | undefined): string => {
  const own = Metric.globalMetricRegistry
    .snapshot()
    .filter((pair) => pair.metricKey.name.startsWith("poller_"))
    .sort((a, b) => a.metricKey.name.localeCompare(b.metricKey.name))
  const lines = [
    head("poller_database_up", "gauge", "Whether this worker can read its database"),
    `poller_database_up ${counts ? 1 : 0}`,
    head("poller_polls", "gauge", "Stored polls by state, the same on every worker"),
    ...(counts ? states.map((state) => `poller_polls{state="${state}"} ${counts[state] ?? 0}`) : []),
    ...own.flatMap(linesOf)
  ]
  // A name with several sets of labels has one head.
  return `${[...new Set(lines)].join("\n")}\n`
}
