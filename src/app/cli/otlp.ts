/** Exports spans and metrics over OTLP and HTTP, as the standard `OTEL_*` variables say. */
import * as OtlpMetrics from "@effect/opentelemetry/OtlpMetrics"
import * as OtlpSerialization from "@effect/opentelemetry/OtlpSerialization"
import * as OtlpTracer from "@effect/opentelemetry/OtlpTracer"
import * as HttpClient from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import { bytesUpTo } from "../../internal/http/body/bytes.js"
import { fault } from "../../internal/http/classify/networkFaults.js"
import { parseUrl, unescaped } from "../../internal/http/client/requestParts.js"
import { version } from "../../internal/version.js"
import * as Transport from "../../node/Transport.js"
import type { Env } from "../config/variables.js"

/** `key=value,key=value`, with the values percent-encoded. */
const pairs = (text = ""): Record<string, string> =>
  Object.fromEntries(
    [...text.matchAll(/\s*([^=,\s]+)\s*=([^,]*)/g)].map(([, key, value = ""]) => [key, unescaped(value.trim())])
  )

/** The exporter leaves answers unread, which would hold their sockets, and does not say why an export failed. */
const client = Layer.effect(
  HttpClient.HttpClient,
  Effect.map(HttpClient.HttpClient, (client) =>
    client.pipe(
      HttpClient.tap((response) => Effect.ignore(bytesUpTo(response, 64_000))),
      HttpClient.filterStatusOk,
      HttpClient.tapError((error) => Effect.logDebug(`the OTLP export failed: ${fault(error).message}`))
    )
  )
).pipe(Layer.provide(Layer.orDie(Transport.layer())))

const exporter = (signal: "TRACES" | "METRICS", env: Env): Layer.Layer<never, never, HttpClient.HttpClient> => {
  const setting = (name: string): string | undefined =>
    env[`OTEL_EXPORTER_OTLP_${signal}_${name}`] || env[`OTEL_EXPORTER_OTLP_${name}`]
  const chosen = env[`OTEL_${signal}_EXPORTER`]
  const base = env.OTEL_EXPORTER_OTLP_ENDPOINT || (chosen === "otlp" && "http://localhost:4318")
  const url =
    env[`OTEL_EXPORTER_OTLP_${signal}_ENDPOINT`] || (base && `${base.replace(/\/$/, "")}/v1/${signal.toLowerCase()}`)
  if (!url || (chosen && !chosen.includes("otlp")) || env.OTEL_SDK_DISABLED?.toLowerCase() === "true")
    return Layer.empty

  // Telemetry that is set up for other programs must not stop this one.
  const protocol = setting("PROTOCOL") || "http/protobuf"
  if (Either.isLeft(parseUrl(url)) || !protocol.startsWith("http/")) {
    const needs =
      "OTEL_EXPORTER_OTLP_ENDPOINT must be an http(s) URL, and OTEL_EXPORTER_OTLP_PROTOCOL http/protobuf or http/json"
    return Layer.effectDiscard(Effect.logWarning(`No ${signal.toLowerCase()} are exported: ${needs}`))
  }
  const serviceName = env.OTEL_SERVICE_NAME || pairs(env.OTEL_RESOURCE_ATTRIBUTES)["service.name"] || "effect-poller"
  const options = {
    url,
    headers: pairs(setting("HEADERS")),
    resource: { serviceName, serviceVersion: version },
    exportInterval:
      Number(env[signal === "TRACES" ? "OTEL_BSP_SCHEDULE_DELAY" : "OTEL_METRIC_EXPORT_INTERVAL"]) || undefined,
    shutdownTimeout: 1000
  }
  return Layer.provide(
    signal === "TRACES" ? OtlpTracer.layer(options) : OtlpMetrics.layer(options),
    protocol === "http/json" ? OtlpSerialization.layerJson : OtlpSerialization.layerProtobuf
  )
}

export const withOtlp = <A, E>(program: Effect.Effect<A, E>, env: Env): Effect.Effect<A, E> =>
  Effect.provide(program, Layer.provide(Layer.merge(exporter("TRACES", env), exporter("METRICS", env)), client))
