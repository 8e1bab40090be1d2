import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { type Fatal, type PollError, Rejected, TimedOut } from "../errors.js"
import type * as Event from "../events.js"
import type { Probe, Reading } from "../probing.js"
import { timeoutAt } from "../time.js"
import { outcomeOf } from "./outcome.js"
import type { Loop } from "./turn.js"

type Observed<A, E> = Either.Either<Reading<A>, Event.Failure<E>>

/** Acknowledges the last observation, and then makes the next. At the deadline there is none. */
const pull = Effect.fnUntraced(function* <A, E, R, R2>(
  loop: Loop<A, E, R2>,
  probe: Probe<A, E, R>,
  last: Observed<A, E> | undefined
) {
  if (last) yield* Either.isRight(last) ? loop.pause(last.right) : loop.backOff(last.left.error)
  const next = Option.getOrUndefined(yield* timeoutAt(loop.attempt(probe), loop.now, loop.progress.deadline))
  if (next) return Option.some([Either.isRight(next) ? yield* loop.note(next.right) : next.left, next] as const)
  return loop.hasRead ? Option.none() : yield* Effect.fail(new TimedOut(loop.report("Timed out")))
})

/** The loop as a Stream, which moves only when it is pulled. */
export const observe = <A, E, R, R2>(
  probe: Probe<A, E, R>,
  open: Effect.Effect<Loop<A, E, R2>, Fatal, R2>,
  verdict?: (value: A) => "continue" | "done" | "rejected"
): Stream.Stream<Event.Reading<A> | Event.Failure<E>, PollError<E, A>, R | R2> =>
  Stream.suspend(() => {
    // A consumer that stops or fails has not acknowledged its last element.
    let outcome: Event.Outcome = "interrupted"
    const opened = Stream.acquireRelease(open, (loop) => loop.close(outcome))
    return Stream.flatMap(opened, (loop) =>
      Stream.unfoldEffect(undefined, (last: Observed<A, E> | undefined) => {
        const reading = last && Either.getOrUndefined(last)
        const ending = reading && verdict?.(reading.value)
        if (ending && ending !== "continue") {
          outcome = ending
          loop.progress.cursor = reading.cursor ?? loop.progress.cursor
          return ending === "done"
            ? Effect.succeedNone
            : Effect.fail<PollError<E, A>>(new Rejected(loop.report("Rejected")))
        }
        return Effect.flatMap(Effect.exit(pull(loop, probe, last)), (exit) => {
          if (Exit.isFailure(exit) || Option.isNone(exit.value)) outcome = outcomeOf(exit)
          return exit
        })
      })
    )
  })
