import { expect, it } from "vitest"
import { otelSettings } from "../../src/app/cli/otelSettings.js"

/** Names are given without `OTEL_`, and `*` stands for `EXPORTER_OTLP_`. */
const read = (variables) =>
  otelSettings(
    Object.fromEntries(
      Object.entries({ "*ENDPOINT": "http://c", ...variables }).map(([name, value]) => [
        `OTEL_${name.replace("*", "EXPORTER_OTLP_")}`,
        value
      ])
    )
  )

it.each([
  [{}, ["http://c/v1/traces", "http://c/v1/metrics"]],
  [{ "*ENDPOINT": "http://c/base/?a=1" }, ["http://c/base/v1/traces?a=1", "http://c/base/v1/metrics?a=1"]],
  [{ "*TRACES_ENDPOINT": "http://t/as/is", "*METRICS_ENDPOINT": "" }, ["http://t/as/is", "http://c/v1/metrics"]],
  [{ "*ENDPOINT": "", RESOURCE_ATTRIBUTES: "%" }, []],
  [{ "*ENDPOINT": " ", TRACES_EXPORTER: "console, OTLP" }, ["http://localhost:4318/v1/traces"]],
  [{ TRACES_EXPORTER: "None", METRICS_EXPORTER: "" }, ["http://c/v1/metrics"]],
  [{ TRACES_EXPORTER: "otlp/stdout", METRICS_EXPORTER: "prometheus" }, []],
  [{ SDK_DISABLED: "TRUE" }, []],
  [{ SDK_DISABLED: "False", METRICS_EXPORTER: "none" }, ["http://c/v1/traces"]]
])("with %j, sends to %j", (variables, urls) => {
  const { destinations, warnings } = read(variables)
  expect([destinations.map(({ url }) => url), warnings]).toEqual([urls, []])
})

it("prefers a signal's own variable, in any letter case", () => {
  const general = { "*PROTOCOL": "HTTP/JSON", "*HEADERS": " a = b%20c , k=x==,raw=5%,", "*TIMEOUT": "0" }
  const own = { "*METRICS_PROTOCOL": "http/protobuf", "*METRICS_HEADERS": "m=1", "*METRICS_COMPRESSION": "GZip" }
  expect(read({ ...general, ...own, "*METRICS_TIMEOUT": "250" }).destinations).toMatchObject([
    { json: true, gzip: false, timeout: Infinity, interval: 5000, headers: { a: "b c", k: "x==", raw: "5%" } },
    { json: false, gzip: true, timeout: 250, interval: 60_000, headers: { m: "1" } }
  ])
})

it("decodes the resource's attributes, under OTEL_SERVICE_NAME", () => {
  const RESOURCE_ATTRIBUTES = "team=a%2Cb%3D%C3%A9+,k%3D=,service.name=my%20app,service.version=7"
  const attributes = { team: "a,b=é+", "k=": "" }
  expect(read({ RESOURCE_ATTRIBUTES }).resource).toEqual({ serviceName: "my app", serviceVersion: "7", attributes })
  expect(read({ RESOURCE_ATTRIBUTES, SERVICE_NAME: "deploy" }).resource.serviceName).toBe("deploy")
  expect(read({ SERVICE_NAME: "" }).resource.serviceName).toBe("effect-poller")
})

it.each([
  ["", "0.1", 1, true],
  ["ALWAYS_OFF", "", 0, false],
  ["always_on", "junk", 1, false],
  ["parentbased_always_off", "", 0, true],
  ["TraceIdRatio", "0.25", 0.25, false],
  ["parentbased_traceidratio", "0", 0, true],
  ["traceidratio", "", 1, false]
])("reads the sampler %j with the argument %j", (TRACES_SAMPLER, TRACES_SAMPLER_ARG, ratio, parentBased) => {
  expect(read({ TRACES_SAMPLER, TRACES_SAMPLER_ARG })).toMatchObject({ sampler: { ratio, parentBased }, warnings: [] })
})

it.each([
  ["SDK_DISABLED", "1"],
  ["TRACES_EXPORTER", "otpl"],
  ["*PROTOCOL", "http/xml"],
  ["*HEADERS", "Bearer s3cret"],
  ["*COMPRESSION", "zstd"],
  ["*TIMEOUT", "10s"],
  ["BSP_SCHEDULE_DELAY", "-5"],
  ["METRIC_EXPORT_INTERVAL", "0"],
  ["RESOURCE_ATTRIBUTES", "a=1,b=%FF"],
  ["RESOURCE_ATTRIBUTES", "a=1,b"],
  ["TRACES_SAMPLER", "xray"],
  ["TRACES_SAMPLER_ARG", "1.5"]
])("warns once of %s=%s, and takes it as unset", (name, value) => {
  const others = { TRACES_SAMPLER: "parentbased_traceidratio" }
  const warning = expect.stringMatching(
    `^OTEL_${name.replace("*", "EXPORTER_OTLP_")} is ignored: it must be (?!.*s3cret)`
  )
  expect(read({ ...others, [name]: value })).toEqual({ ...read(others), warnings: [warning] })
})
