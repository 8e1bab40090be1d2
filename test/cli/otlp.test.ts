import { expect, it } from "vitest"
import { poller, quick } from "../support/command.js"
import { done, freePort, reply, serve } from "../support/server.js"

it.each([
  ["http/json", "application/json"],
  ["", "application/x-protobuf"]
])("exports spans and metrics by the protocol %j, with no secret", async (protocol, type) => {
  const [api, collector] = [await serve({ "/": [reply(503, "s3cret"), done] }), await serve({ "*": reply(200) })]
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url(),
    OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
    OTEL_EXPORTER_OTLP_HEADERS: "x-key=a%20b",
    OTEL_SERVICE_NAME: "deploy"
  }
  expect((await poller(["wait", api.url("/?sig=s3cret"), quick], { env })).code).toBe(0)
  const [[traces], [metrics]] = [collector.to("/v1/traces"), collector.to("/v1/metrics")]
  expect(traces).toMatchObject({
    body: expect.stringMatching(/deploy.*poller\.attempt.*poller\.poll/s),
    headers: { "content-type": type, "x-key": "a b" }
  })
  expect(metrics.body).toContain("poller_attempts_total")
  expect(traces.body + metrics.body).not.toContain("s3cret")
  if (protocol) expect(traces.body).toContain(api.requests[0].headers.traceparent.split("-")[1])
})

it("is not failed by a collector that is down, or by a protocol that it lacks", async () => {
  const api = await serve({ "/": done })
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await freePort()}`,
    OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: "grpc"
  }
  expect(await poller([api.url()], { env })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("No traces are exported")
  })
})

it.each([
  ["--until", "done"],
  ["--fail-if", "rejected"]
])("counts a watch that %s ends as %s", async (flag, outcome) => {
  const api = await serve({ "*": reply(200, {}) })
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: api.origin, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" }
  await poller(["watch", api.url(), flag, "true"], { env })
  expect(api.to("/v1/traces")[0].body).toContain(`{"key":"poller.outcome","value":{"stringValue":"${outcome}"}}`)
})
