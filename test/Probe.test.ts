import { Data, Effect, Redacted } from "effect"
import { expect, it } from "vitest"
import { Fatal, Retryable } from "../src/PollError.js"
import * as Probe from "../src/Probe.js"
import { after, busy, readings, wait } from "./support/virtual.js"

class Down extends Data.TaggedError("Down") {}

it.each([
  [Effect.fail(new Error("refused")), "refused"],
  [Effect.fail(new Down({ key: Redacted.make("secret") })), '{"key":"<redacted>","_tag":"Down"}'],
  [Effect.tryPromise(() => Promise.reject(new Error("fetch failed"))), "fetch failed"],
  [Effect.fail("x".repeat(500)), `${"x".repeat(200)}…`]
])("retries an Effect's error, and says what it was (%#)", async (effect, message) => {
  const { error, attempts } = await wait(effect, { maxRetries: 1 })
  expect([attempts, error.lastFailure.value.message]).toEqual([[0, 1], message])
})

it("stops at the errors that isFatal picks, and keeps them as the cause", async () => {
  const probe = Probe.fromEffect(({ number }) => Effect.fail(number < 3 ? 503 : 404), {
    isFatal: (code) => code === 404
  })
  expect((await wait(probe)).error).toMatchObject({
    _tag: "Fatal",
    cause: 404,
    attempts: 3,
    lastFailure: { value: { cause: 503 } }
  })
})

it("keeps a reading's floor through a map, even one that fails", async () => {
  const floored = readings([{ value: 1, retryAfter: "9 seconds" }])
  const options = { maxAttempts: 2 }
  expect(
    await wait(
      Probe.map(floored, (n) => n + 1),
      options
    )
  ).toMatchObject({ attempts: [0, 9], error: { lastReading: { value: 2 } } })
  expect(
    (
      await wait(
        Probe.mapEffect(floored, () => Effect.succeed(2)),
        options
      )
    ).attempts
  ).toEqual([0, 9])
  expect(
    (
      await wait(
        Probe.mapEffect(floored, () => busy),
        options
      )
    ).attempts
  ).toEqual([0, 9])
  const own = new Retryable({ message: "busy", retryAfter: "20 seconds" })
  expect(
    (
      await wait(
        Probe.mapEffect(floored, () => own),
        options
      )
    ).attempts
  ).toEqual([0, 20])
  const { error } = await wait(Probe.mapEffect(floored, () => new Fatal({ message: "bad", cause: 7 })))
  expect([error.message, error.cause]).toEqual(["Failed after 0ms and 1 attempt: bad", 7])
})

it("gives the requests of one attempt one timeout, and passes each through the gate with its origin", async () => {
  const origins = []
  const gate = (request, origin) =>
    Effect.zipRight(
      after(
        100,
        Effect.sync(() => origins.push(origin))
      ),
      request
    )
  const probe = {
    run: ({ request }) => Effect.zipRight(request(after(20, 0), "a"), request(after(20, { value: true }), "b"))
  }
  expect(await wait(probe, { gate, maxRetries: 0 })).toMatchObject({ attempts: [100], end: 230, outcome: "exhausted" })
  expect(origins).toEqual(["a", "b"])
})

it("starts the timeout again on each sign of life", async () => {
  const probe = Probe.fromEffect(({ alive }) =>
    Effect.zipRight(Effect.repeatN(after(20, Effect.sync(alive)), 2), Effect.never)
  )
  expect((await wait(probe, { maxRetries: 0 })).end).toBe(90)
})

it.each([
  [Effect.succeed({ value: false }), [0, 5]],
  [busy, [0, 1]]
])("counts an attempt that makes no request (%#)", async (result, attempts) => {
  expect(await wait({ run: () => result }, { maxAttempts: 2 })).toMatchObject({ attempts, outcome: "exhausted" })
})

it("tells the probe how long is left until the deadline", async () => {
  const { error } = await wait(
    Probe.fromEffect(({ timeLeft }) => Effect.sync(timeLeft)),
    { maxAttempts: 2 }
  )
  expect(error.lastReading.value).toBe(595_000)
})

// biome-ignore format: a table
it.each([
  ["a value as a failure with a floor", Effect.succeed(1), { meaning: "retryable", retryAfter: 9000 }, { attempts: [0, 9], error: { lastFailure: { value: { message: "said" } } } }],
  ["a value as a reading with a floor", Effect.succeed(1), { meaning: "reading", retryAfter: 9000 }, { attempts: [0, 9], error: { lastReading: { value: 1 } } }],
  ["an error as fatal", Effect.fail(401), { meaning: "fatal" }, { attempts: [0], error: { _tag: "Fatal", cause: 401 } }],
  ["no error that it does not know", Effect.fail(7), undefined, { attempts: [0, 1], error: { cause: 7 } }]
])("lets classify read %s", async (_, effect, said, expected) => {
  const classify = async () => said && { message: "said", ...said }
  expect(await wait(effect.pipe(Probe.fromEffect({ classify })), { maxAttempts: 2 })).toMatchObject(expected)
})
