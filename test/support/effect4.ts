/** Stands in for "effect" when the tests run on Effect 4, so that they are written once, with Effect 3's names. */
import * as Four from "effect4"
import * as FourTestClock from "effect4/testing/TestClock"
import * as SeamCause from "#effect/Cause"
import * as SeamEffect from "#effect/Effect"
import * as SeamEither from "#effect/Either"
import * as SeamSchema from "#effect/Schema"
import * as SeamStream from "#effect/Stream"

export * from "effect4"

const { Clock, Metric, Option, References, Result, Semaphore } = Four

export const Effect = {
  ...SeamEffect,
  cause: (effect) => Four.Effect.matchCause(effect, { onFailure: (cause) => cause, onSuccess: () => Four.Cause.empty }),
  checkInterruptible: (f) => Four.Effect.withFiber((fiber) => f(fiber.interruptible)),
  clock: Four.Effect.clockWith(Four.Effect.succeed),
  dieMessage: (message) => Four.Effect.die(new Error(message)),
  makeSemaphore: Semaphore.make,
  merge: Four.Effect.catch(Four.Effect.succeed),
  repeatN: (effect, times) => Four.Effect.repeat(effect, { times }),
  tagMetrics: (effect, name, value) =>
    Four.Effect.provideService(effect, Metric.CurrentMetricAttributes, { [name]: value }),
  zipLeft: (first, second) => Four.Effect.tap(first, second)
}

const defects = (cause) => cause.reasons.filter(Four.Cause.isDieReason).map(({ defect }) => defect)

export const Cause = { ...SeamCause, defects, dieOption: (cause) => Option.fromIterable(defects(cause)) }

/** Effect 4's streams collect into arrays. */
export const Chunk = { ...Four.Chunk, toArray: (elements) => [...elements] }

export const Either = {
  ...SeamEither,
  getOrThrow: Result.getOrThrow,
  merge: Result.merge,
  match: (result, { onLeft, onRight }) => Result.match(result, { onFailure: onLeft, onSuccess: onRight })
}

export const Exit = { ...Four.Exit, isInterrupted: Four.Exit.hasInterrupts }

export const Logger = {
  ...Four.Logger,
  jsonLogger: Four.Logger.formatJson,
  replace: (_, logger) => Four.Logger.layer([logger]),
  withMinimumLogLevel: (level) => Four.Effect.provideService(References.MinimumLogLevel, level)
}

export const LogLevel = { All: "All", Debug: "Debug", Info: "Info" }

export const Context = { ...Four.Context, GenericTag: Four.Context.Service }

export const Schema = { ...SeamSchema, BigInt: Four.Schema.BigIntFromString }

export const Scope = { ...Four.Scope, extend: Four.Scope.provide }

export const Stream = { ...SeamStream, dieMessage: (message) => Four.Stream.die(new Error(message)) }

export const TestClock = { ...FourTestClock, currentTimeMillis: Clock.currentTimeMillis }

export const TestContext = { TestContext: FourTestClock.layer() }
