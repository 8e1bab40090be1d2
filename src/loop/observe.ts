import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type * as Event from "../Event.js"
import { timeoutAt } from "../internal/time.js"
import { type Fatal, TimedOut } from "../PollError.js"
import type { Probe, Reading } from "../Probe.js"
import type { Loop, Stop } from "./loop.js"
import { outcomeOf } from "./outcome.js"

/** The loop as a Stream. Each pull acknowledges the last observation, and then makes the next. */
export const observe = <A, E, R, R2>(
  probe: Probe<A, E, R>,
  open: Effect.Effect<Loop<A, E, R2>, Fatal, R2>
): Stream.Stream<Event.Reading<A> | Event.Failure<E>, Stop<E, A>, R | R2> =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      // A consumer that stops or fails has not acknowledged its last element.
      let outcome: Event.Outcome = "interrupted"
      const loop = yield* Effect.acquireRelease(open, (loop) => loop.close(outcome))
      const pull = (last: Either.Either<Reading<A>, Event.Failure<E>> | undefined) =>
        Effect.gen(function* () {
          if (last) yield* Either.isRight(last) ? loop.pause(last.right) : loop.backOff(last.left.error)
          const next = Option.getOrUndefined(yield* timeoutAt(loop.attempt(probe), loop.now, loop.progress.deadline))
          if (next) return Option.some([Either.isRight(next) ? yield* loop.note(next.right) : next.left, next] as const)
          if (!loop.hasRead) return yield* Effect.fail(new TimedOut(loop.report("Timed out")))
          outcome = "done"
          return Option.none()
        })
      return Stream.unfoldEffect(undefined, (last: Parameters<typeof pull>[0]) =>
        Effect.tapErrorCause(pull(last), (cause) =>
          Effect.sync(() => {
            outcome = outcomeOf(Exit.failCause(cause))
          })
        )
      )
    })
  )
