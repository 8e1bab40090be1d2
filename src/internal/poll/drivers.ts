/** The two ways to repeat a turn: until one is done, and each time that a consumer asks. Both run under one deadline. */
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { PollError } from "../errors.js"
import type { Failure, Outcome, Reading } from "../events.js"
import type { Probe } from "../probing.js"
import { underDeadline } from "./deadline.js"
import { type Ending, type Given, type Standard, settingsOf } from "./options.js"
import { outcomeOf } from "./outcome.js"
import { close, open, type Poll, type Unopened, unopened } from "./poll.js"
import { statsOf, timedOut } from "./reports.js"
import type { Done } from "./signatures.js"
import { pendingEvent, turn } from "./turn.js"

/** The one deadline. The work has a fiber of its own, so not even work that ignores interruption holds the caller. */
const byDeadline = <X, E, A, R>(
  poll: Unopened<A, unknown, R>,
  work: Effect.Effect<X, E, R>
): Effect.Effect<Option.Option<X>, E, R> => underDeadline(work, poll, poll.settings.standard.bound)

/** Loads the checkpoint, under the deadline too, and starts the poll. It must be run with interruption off. */
const opened = <A, R>(
  options: Given<A, unknown, R>,
  ending: Ending<A>,
  standard: Standard
): Effect.Effect<Poll<A, unknown, R>, PollError<unknown, A>, R> =>
  Effect.clockWith((clock) => {
    const poll = unopened(settingsOf(options, standard, ending), clock)
    const { store } = poll.settings
    if (store === undefined) return open(poll, Option.none())
    return Effect.flatMap(Effect.interruptible(byDeadline(poll, store.load)), (saved) =>
      Option.isSome(saved)
        ? open(poll, saved.value)
        : Effect.fail(timedOut(poll, "Timed out, as the store did not load,"))
    )
  })

/** Takes turns until one is done. */
export const settle = <A, R>(
  probe: Probe<A, unknown, R>,
  options: Given<A, unknown, R>,
  ending: Ending<A>,
  standard: Standard
): Effect.Effect<Done<A>, PollError<unknown, A>, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(opened(options, ending, standard), (poll) => {
      const turns = (): Effect.Effect<Done<A>, PollError<unknown, A>, R> =>
        Effect.flatMap(turn(poll, probe), (done) =>
          done ? Effect.succeed({ value: done.value, ...statsOf(poll) }) : turns()
        )
      return Effect.flatMap(Effect.exit(restore(byDeadline(poll, turns()))), (ended) => {
        const exit = orTimedOut(poll, ended)
        return Effect.zipRight(close(poll, outcomeOf(exit)), exit)
      })
    })
  )

const orTimedOut = <X, A, R>(
  poll: Poll<A, unknown, R>,
  exit: Exit.Exit<Option.Option<X>, PollError<unknown, A>>
): Exit.Exit<X, PollError<unknown, A>> => {
  if (Exit.isFailure(exit)) return Exit.failCause(exit.cause)
  return Option.isSome(exit.value) ? Exit.succeed(exit.value.value) : Exit.fail(timedOut(poll))
}

/** What a watch gives for each attempt. */
type Seen<A> = Reading<A> | Failure<unknown>

type Next<A, R> = Effect.Effect<Option.Option<Seen<A>>, PollError<unknown, A>, R>

/** Takes turns until one sees something, and gives none at the poll's normal end. */
const nextSeen = <A, R>(poll: Poll<A, unknown, R>, probe: Probe<A, unknown, R>): Next<A, R> =>
  Effect.flatMap(byDeadline(poll, turn(poll, probe)), (turned) => {
    // What was read is handed over even if the deadline came while the listener heard of it.
    const seen = pendingEvent(poll)
    if (seen) return Effect.succeedSome(seen)
    if (poll.state.pending) return nextSeen(poll, probe)
    const isOver = Option.isSome(turned) || (poll.settings.kind === "watch" && poll.state.hasRead)
    return isOver ? Effect.succeedNone : Effect.fail(timedOut(poll))
  })

/** Takes a turn each time that the consumer is ready for what it sees. */
export const observe = <A, R>(
  probe: Probe<A, unknown, R>,
  options: Given<A, unknown, R>,
  ending: Ending<A>,
  standard: Standard
): Stream.Stream<Seen<A>, PollError<unknown, A>, R> =>
  Stream.suspend(() => {
    // A consumer that stops or fails has not acknowledged its last element.
    let outcome: Outcome = "interrupted"
    const next = (poll: Poll<A, unknown, R>): Next<A, R> =>
      Effect.flatMap(Effect.exit(nextSeen(poll, probe)), (exit) => {
        if (Exit.isFailure(exit) || Option.isNone(exit.value)) outcome = outcomeOf(exit)
        return exit
      })
    const polling = Effect.acquireRelease(opened(options, ending, standard), (poll) => close(poll, outcome))
    return Stream.unwrapScoped(Effect.map(polling, (poll) => Stream.fromNext(next(poll))))
  })
