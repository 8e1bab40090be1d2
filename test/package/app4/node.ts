import { Context, Data, Effect, Fiber, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Poller, Probe } from "effect-poller-v4"
import { Transport } from "effect-poller-v4/node"
import { scriptedProbe, timeline } from "effect-poller-v4/testing"
import { built } from "./effect.js"

class NotFound extends Data.TaggedError("NotFound") {}
class Jobs extends Context.Service<Jobs, Effect.Effect<"running" | "done", NotFound | Error>>()("Jobs") {}

/** The result is narrowed, the probe's own error comes back, and its service is asked for. */
export const typed: Effect.Effect<"done" | "gone", { readonly attempts: number }, Jobs> = Effect.flatten(Jobs).pipe(
  Probe.fromEffect({ isFatal: (error) => error instanceof NotFound }),
  Poller.until((state) => state === "done", { wake: Stream.tick("1 second") }),
  Poller.unwrapFatal,
  Effect.catchTag("NotFound", () => Effect.succeed("gone" as const))
)

const tested = Effect.gen(function* () {
  const fiber = yield* Effect.forkChild(timeline(Poller.until(scriptedProbe([false, false, true]), Boolean)))
  yield* TestClock.adjust("10 seconds")
  return (yield* Fiber.join(fiber)).attempts
})

export default async (origin: string): Promise<ReadonlyArray<unknown>> => [
  await Effect.runPromise(Effect.provide(built(origin), Transport.layer())),
  await Effect.runPromise(Effect.provide(tested, TestClock.layer()))
]
