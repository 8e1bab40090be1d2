import type { Cause, Option } from "effect"
import { Context, Data, Effect, Stream } from "effect"
import {
  type Event,
  Fatal,
  Feed,
  type PollError,
  Poller,
  Probe,
  Retryable,
  Schedule,
  type TimedOut
} from "effect-poller"
import { scriptedProbe } from "effect-poller/testing"
import { expectTypeOf } from "vitest"

type Done = { state: "done"; url: string }
type Job = { state: "queued" } | Done
class DbError extends Data.TaggedError("DbError")<{ readonly code: number }> {}
class Db extends Context.Tag("Db")<Db, { readonly db: 1 }>() {}
class Pace extends Context.Tag("Pace")<Pace, { readonly pace: 1 }>() {}
class Bus extends Context.Tag("Bus")<Bus, { readonly bus: 1 }>() {}
class Log extends Context.Tag("Log")<Log, { readonly log: 1 }>() {}
declare const getJob: Effect.Effect<Job, DbError, Db>

const probe = Probe.fromEffect(getJob, { isFatal: (error) => error.code === 404 })
expectTypeOf(probe).toEqualTypeOf<Probe.PipeableProbe<Job, DbError, Db>>()

// A guard narrows the result, written out or inferred; the probe's error and requirement flow through.
const narrowed = Poller.until(probe, (job) => job.state === "done")
expectTypeOf(narrowed).toEqualTypeOf<Effect.Effect<Done, PollError<DbError, Job>, Db>>()
const counted = Poller.run(probe, (job): job is Done => job.state === "done")
expectTypeOf<Effect.Effect.Success<typeof counted>>().toEqualTypeOf<Poller.Done<Done>>()
const plain = Poller.until(probe, (job) => job.state.length > 4)
expectTypeOf<Effect.Effect.Success<typeof plain>>().toEqualTypeOf<Job>()

// Each option adds its own requirement, and its callbacks know the probe's types.
const full = Poller.until(probe, (job) => job.state === "done", {
  pace: Schedule.tapOutput(
    Schedule.byValue((job: Job) => (job.state === "queued" ? "30 seconds" : 0)),
    () => Pace
  ),
  backoff: Schedule.exponential("1 second"),
  wake: Stream.fromEffect(Bus),
  failWhen: (job) => job.state === "queued",
  onEvent: (event) => {
    expectTypeOf(event).toEqualTypeOf<Event.Event<Job, DbError>>()
    return Effect.asVoid(Log)
  }
})
expectTypeOf(full).toEqualTypeOf<Effect.Effect<Done, PollError<DbError, Job>, Db | Pace | Bus | Log>>()

// A fallback takes one tag out of the error.
const fallback = Effect.catchTag(narrowed, "TimedOut", (error) => {
  expectTypeOf(error).toEqualTypeOf<TimedOut<DbError, Job>>()
  expectTypeOf(error.lastReading).toEqualTypeOf<Option.Option<Job>>()
  expectTypeOf(error.lastFailure).toEqualTypeOf<Option.Option<Retryable<DbError | Cause.TimeoutException>>>()
  return Effect.succeed(null)
})
expectTypeOf<Effect.Effect.Success<typeof fallback>>().toEqualTypeOf<Done | null>()
expectTypeOf<Effect.Effect.Error<typeof fallback>["_tag"]>().toEqualTypeOf<"Rejected" | "Exhausted" | "Fatal">()

// A probe that classifies its own failures gives their causes as its error.
declare const classified: Effect.Effect<number, Retryable<"busy"> | Fatal<"gone">>
expectTypeOf(Probe.fromEffect(classified)).toEqualTypeOf<Probe.PipeableProbe<number, "busy" | "gone">>()
declare const mixed: Effect.Effect<number, DbError | Fatal>
expectTypeOf(Probe.fromEffect(() => mixed)).toEqualTypeOf<Probe.PipeableProbe<number, DbError>>()
const made = Probe.make(() =>
  Effect.mapBoth(getJob, {
    onSuccess: (value) => ({ value }),
    onFailure: (cause) => new Retryable({ message: "down", cause })
  })
)
expectTypeOf(made).toEqualTypeOf<Probe.PipeableProbe<Job, DbError, Db>>()

const script = scriptedProbe([
  "queued",
  new Retryable({ message: "busy" }),
  Effect.never,
  new Fatal({ message: "gone" })
])
expectTypeOf(script).toEqualTypeOf<Probe.Probe<string>>()

expectTypeOf(Poller.watch(probe)).toEqualTypeOf<
  Stream.Stream<Event.Reading<Job> | Event.Failure<DbError>, Poller.WatchError<DbError, Job>, Db>
>()
const states = Feed.watch(probe, { items: (job) => [job.state], id: (state) => state })
expectTypeOf(states).toEqualTypeOf<Stream.Stream<"queued" | "done", Poller.WatchError<DbError, Job>, Db>>()

// @ts-expect-error: this schedule reads numbers, not jobs
Poller.until(probe, () => true, { pace: Schedule.byValue((count: number) => count) })
// @ts-expect-error: a duration needs Effect's spelling
Poller.until(probe, () => true, { timeout: "10m" })
// @ts-expect-error: a watch has no condition to hold
Poller.watch(probe, { hold: "5 seconds" })
