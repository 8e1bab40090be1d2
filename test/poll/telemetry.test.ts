import { Cause, Context, Duration, Effect, Exit, Logger, LogLevel, Metric, References, Stream, Tracer } from "effect"
import { expect, it } from "vitest"
import { Retryable, Schedule } from "../../src/index.js"
import { after, busy, busyFor, onEffect4, play, poll, readings, wait } from "../support/virtual.js"

it("tells the listener every event in order, under one id", async () => {
  const heard = []
  const { events } = await wait([after(1, "no"), busy, true], {
    onEvent: (event) => Effect.sync(() => heard.push(event))
  })
  const { id } = heard[0]
  const at = (seconds, attempts, retries) => ({ id, elapsed: Duration.seconds(seconds), attempts, retries })
  expect(heard).toEqual([
    { _tag: "Attempt", ...at(0, 1, 0) },
    { _tag: "Reading", ...at(1, 1, 0), value: "no" },
    { _tag: "Sleep", ...at(1, 1, 0), reason: "pace", duration: Duration.seconds(5) },
    { _tag: "Attempt", ...at(6, 2, 0) },
    { _tag: "Failure", ...at(6, 2, 1), error: busy },
    { _tag: "Sleep", ...at(6, 2, 1), reason: "backoff", duration: Duration.seconds(1) },
    { _tag: "Attempt", ...at(7, 3, 1) },
    { _tag: "Reading", ...at(7, 3, 1), value: true },
    { _tag: "End", ...at(7, 3, 1), outcome: "done" }
  ])
  expect(events).toEqual(heard)
  const ids = await Promise.all(Array.from({ length: 20 }, async () => (await wait([true])).events[0].id))
  expect(new Set(ids.filter((id) => /^[0-9a-f]{16}$/.test(id))).size).toBe(20)
})

it("gives the reason for each sleep", async () => {
  const probe = readings([busyFor("9 seconds"), busyFor("2 seconds"), { value: false }])
  const { sleeps } = await wait(probe, { delay: "2 seconds", pace: Schedule.spaced("30 seconds"), timeout: "1 minute" })
  expect(sleeps.join(" ")).toBe("delay,2 retry-after,9 backoff,2 pace,30 last-call,12 deadline,5")
})

it("plans no last call when a backoff reaches the deadline", async () => {
  const { sleeps } = await wait([busy], { backoff: Schedule.spaced("1 minute"), timeout: "1 minute" })
  expect(sleeps).toEqual([["deadline", 60]])
})

it("waits for the listener, and gives it the poll's services even inside a probe that has others", async () => {
  const Name = Context.GenericTag("Name")
  const names = new Set()
  const inner = readings([{ value: true }])
  const probe = { run: (attempt) => Effect.provideService(inner.run(attempt), Name, "probe") }
  const onEvent = () =>
    Effect.delay(
      Effect.map(Name, (name) => names.add(name)),
      "1 second"
    )
  const { end } = await play(Effect.provideService(poll(probe, { onEvent }), Name, "poll"))
  expect([end, [...names]]).toEqual([3, ["poll"]])
})

const spansOf = async (effect) => {
  const spans = []
  const native = Effect.runSync(Effect.tracer)
  const span = (...args) => spans[spans.push(native.span(...args)) - 1]
  await play(Effect.withTracer(effect, Tracer.make({ span, context: onEffect4 ? undefined : (f) => f() })))
  return spans.map(({ name, parent, attributes, status }) => [
    `${parent.value?.name} > ${name}`,
    Number(status.startTime) / 1e9,
    Number(status.endTime) / 1e9,
    Exit.isSuccess(status.exit) ? "ok" : Cause.squash(status.exit.cause),
    Object.fromEntries(attributes)
  ])
}

it("makes a span for the poll, and one for each attempt that is the parent of the probe's", async () => {
  const polling = poll([after(1, busy), Effect.withSpan(after(2, true), "query")], { name: "build" })
  const about = {
    "poller.id": expect.any(String),
    "poller.name": "build",
    "poller.outcome": "done",
    "poller.attempts": 2
  }
  expect(await spansOf(Effect.withSpan(polling, "app"))).toEqual([
    ["undefined > app", 0, 4, "ok", {}],
    ["app > poller.poll", 0, 4, "ok", about],
    ["poller.poll > poller.attempt", 0, 1, "failed: busy", { "poller.attempt": 1 }],
    ["poller.poll > poller.attempt", 2, 4, "ok", { "poller.attempt": 2 }],
    ["poller.attempt > query", 2, 4, "ok", {}]
  ])
})

it("ends the span of an attempt that the deadline cuts", async () => {
  const about = { "poller.id": expect.any(String), "poller.outcome": "timeout", "poller.attempts": 1 }
  expect(await spansOf(poll([Effect.never], { timeout: "3 seconds" }))).toStrictEqual([
    ["undefined > poller.poll", 0, 3, "ended: timeout", about],
    ["poller.poll > poller.attempt", 0, 3, "ended: timeout", { "poller.attempt": 1 }]
  ])
})

it("counts polls, attempts and failures under the caller's labels", async () => {
  const polls = Effect.zipRight(poll([after(2, busy), after(1, false), true]), poll([false], { maxAttempts: 1 }))
  await play(Effect.tagMetrics(polls, "test", "counts"))
  const rows = Effect.runSync(Metric.snapshot).flatMap((metric) => {
    const [name, { count, sum }, tags] = onEffect4
      ? [metric.id, metric.state, Object.entries(metric.attributes ?? {})]
      : [metric.metricKey.name, metric.metricState, metric.metricKey.tags.map(({ key, value }) => [key, value])]
    const labels = tags.map((tag) => tag.join("=")).sort()
    return name.startsWith("poller_") && labels.includes("test=counts")
      ? [[name, labels, count, sum ?? []].flat().join(" ")]
      : []
  })
  expect(rows.sort()).toEqual([
    "poller_attempt_seconds test=counts 4 3",
    "poller_attempts_total test=counts 4",
    "poller_failures_total test=counts 1",
    "poller_polls_ended_total outcome=done test=counts 1",
    "poller_polls_ended_total outcome=exhausted test=counts 1",
    "poller_polls_started_total test=counts 2"
  ])
})

const logsOf = async (effect, level) => {
  const lines = []
  const logger = Logger.make(({ logLevel, message, annotations, fiber }) => {
    const about = onEffect4 ? fiber.getRef(References.CurrentLogAnnotations) : Object.fromEntries(annotations)
    lines.push([`${onEffect4 ? logLevel.toUpperCase() : logLevel.label} ${message}`, { ...about }])
  })
  await play(
    effect.pipe(Logger.withMinimumLogLevel(level), Effect.provide(Logger.replace(Logger.defaultLogger, logger)))
  )
  return lines
}

it("logs at debug level only, with no reading and no cause", async () => {
  const polling = (name) => poll([after(1, new Retryable({ message: "busy", cause: "secret" })), true], { name })
  const about = (attempt) => ({ poll: "build", id: expect.any(String), attempt })
  expect(await logsOf(polling("build"), LogLevel.Debug)).toEqual([
    ["DEBUG attempt started", about(1)],
    ["DEBUG failed: busy", about(1)],
    ["DEBUG sleeping 1s (backoff)", about(1)],
    ["DEBUG attempt started", about(2)],
    ["DEBUG reading", about(2)],
    ["DEBUG ended: done", about(2)]
  ])
  expect((await logsOf(polling(), LogLevel.Debug))[0][1].poll).toBe("poll")
  expect(await logsOf(polling(), LogLevel.Info)).toEqual([])
})

it("logs what goes wrong with a push source, and polls on", async () => {
  const lines = async (wake, level) => (await logsOf(poll([false, true], { wake }), level)).map(([line]) => line)
  expect(await lines(Stream.fail(busy), LogLevel.Debug)).toEqual(
    expect.arrayContaining(["DEBUG the push source failed, and will be tried again: busy", "DEBUG ended: done"])
  )
  expect(await lines(Stream.dieMessage("bug"), LogLevel.Info)).toEqual([
    "WARN the push source broke; polling goes on: bug"
  ])
})
