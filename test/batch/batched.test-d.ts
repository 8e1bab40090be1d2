import { Context, Data, Effect, type Scope } from "effect"
import { type Fatal, Poller, Probe, type Retryable } from "effect-poller"
import { expectTypeOf } from "vitest"

type Job = { state: "running" } | { state: "done"; url: string }
class Down extends Data.TaggedError("Down") {}
class Denied extends Data.TaggedError("Denied") {}
class Api extends Context.Tag("Api")<Api, { readonly api: 1 }>() {}
declare const lookUp: (ids: ReadonlyArray<string>) => Effect.Effect<Map<string, Job>, Down | Denied, Api>

// The batch needs the services of `lookUp`, so its probes need none.
type Made<P> = Effect.Effect<(id: string) => P, never, Api | Scope.Scope>
expectTypeOf(Probe.batched(lookUp)).toEqualTypeOf<Made<Probe.PipeableProbe<Job, Down | Denied>>>()

// A type guard says which errors are fatal.
expectTypeOf(Probe.batched(lookUp, { size: 50, isFatal: (error) => error._tag === "Denied" })).toEqualTypeOf<
  Made<Probe.PipeableProbe<Job, Down | Denied, never, Denied>>
>()

// A `Retryable` or a `Fatal` stands for its cause.
declare const classified: (ids: ReadonlyArray<string>) => Effect.Effect<Map<string, Job>, Retryable<Down> | Fatal, Api>
expectTypeOf(Probe.batched(classified)).toEqualTypeOf<Made<Probe.PipeableProbe<Job, Down>>>()

Effect.gen(function* () {
  const jobOf = yield* Probe.batched((ids: ReadonlyArray<string>) => lookUp(ids), { window: "2 seconds" })
  expectTypeOf((yield* Poller.until(jobOf("7"), (job) => job.state === "done")).url).toEqualTypeOf<string>()
  // @ts-expect-error The ids are strings.
  jobOf(7)
})

// @ts-expect-error A list does not say which value belongs to which id.
Probe.batched((ids: ReadonlyArray<string>) => Effect.succeed(ids))
