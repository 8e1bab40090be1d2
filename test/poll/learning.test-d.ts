import { Effect } from "effect"
import { Poller, Schedule } from "effect-poller"
import { expectTypeOf } from "vitest"

expectTypeOf(Schedule.learning()).toEqualTypeOf<Effect.Effect<Schedule.Learning>>()

Effect.gen(function* () {
  const pace = yield* Schedule.learning({ budget: 10, interval: "2 seconds", runs: [90_000, [85_000, 95_000]] })
  // It paces any probe, bare or wrapped, and adds no requirement.
  const bare = Poller.until(Effect.succeed(7), (count) => count > 0, { pace })
  const wrapped = Poller.until(Effect.succeed("done"), (state) => state !== "", { pace: pace.pipe(Schedule.jittered) })
  expectTypeOf<Effect.Effect.Context<typeof bare | typeof wrapped>>().toBeNever()

  const runs = yield* pace.runs
  expectTypeOf(runs).toEqualTypeOf<ReadonlyArray<Schedule.Run>>()
  Schedule.learned(runs)
})

// @ts-expect-error A run is in milliseconds.
Schedule.learning({ runs: ["2 minutes"] })
