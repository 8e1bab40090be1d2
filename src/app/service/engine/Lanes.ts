/** The lanes that this worker has. Each keeps its polls in line with the database, running or waiting to be started. */
import type { SqlError } from "@effect/sql/SqlError"
import * as Array from "effect/Array"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import { summaryOf } from "../storage/format.js"
import { Journal } from "../storage/Journal.js"
import { type Active, Polls } from "../storage/Polls.js"
import { dueAt, longestSpread, roomInLane, spread, spreadGap } from "./parking.js"
import { type Place, Run, type Waiting, worker } from "./RunningPoll.js"

/** Brings one poll in line with the database, perhaps wakes it, and tells whether it could. */
export type Sync = (id: string, wake?: boolean) => Effect.Effect<boolean>

/** A lane looks this often for polls to start, and starts those that are due within `lookAhead`. */
const tick = 2000
const lookAhead = 3000

/** A worker starts no more polls than this before the network has had its turn, and a lane half as many. */
const startsAtOnce = 32

/**
 * How many polls a lane may start in one tick. On a worker that cannot keep up they wait as rows, and not in memory.
 * A few always start, so that a silent server's polls cannot shut the others out.
 */
const startsAllowed = (running: number): number => Math.max(6, 80 - running)

/** A sweep reads all of a lane's rows, so a large lane is swept less often. */
const sweepEvery = (polls: number): number => Math.max(10_000, 40 * polls)

const together = { concurrency: "unbounded", discard: true } as const

export class Lanes extends Effect.Service<Lanes>()("poller/Lanes", {
  effect: Effect.gen(function* () {
    const polls = yield* Polls
    const journal = yield* Journal
    const shared = yield* worker
    const { now } = shared

    // Each piece of work holds its share until a timer has rung, or Effect would keep requests and locks waiting.
    const capacity = yield* Effect.makeSemaphore(startsAtOnce)
    const paced = (starts: number, work: Effect.Effect<void, SqlError>): Effect.Effect<void, SqlError> =>
      capacity.withPermits(starts)(Effect.zipRight(work, Effect.sleep(1)))

    /** How long the overdue polls that have been found so far take to start. Each call adds one. */
    let backlogEnd = 0
    const joinBacklog = (): number => {
      backlogEnd = Math.max(backlogEnd + spreadGap, now())
      return backlogEnd - now()
    }

    const open = (lane: number, isExiting: Effect.Effect<boolean>): Effect.Effect<Sync, never, Scope> =>
      Effect.gen(function* () {
        const runs = new Map<string, Run>()
        const waiting = new Map<string, Waiting>()
        const alone = (yield* Effect.makeSemaphore(1)).withPermits(1)

        const place: Place = {
          isCrowded: () => runs.size > roomInLane,
          leave: (run, next) => {
            if (runs.get(run.id) !== run) return
            runs.delete(run.id)
            if (next) waiting.set(run.id, next)
          }
        }

        const start = Effect.fnUntraced(function* (ids: ReadonlyArray<string>) {
          const missing = ids.filter((id) => !runs.has(id))
          const claimed = missing.length > 0 ? yield* polls.claim(lane, missing) : []
          for (const stored of claimed) runs.set(stored.id, new Run(shared, place, stored, waiting.get(stored.id)))
          for (const id of missing) waiting.delete(id)
          for (const { id } of claimed) runs.get(id)?.start()
        })

        /** Of `some` runs, stops those that were deleted or replaced, and pauses or resumes the others. */
        const follow = (some: Iterable<Run>, rows: ReadonlyArray<Active>): Effect.Effect<void> => {
          const leases = new Set(rows.map((row) => row.lease))
          for (const row of rows) runs.get(row.id)?.pause(row.paused === 1)
          return Effect.forEach(
            [...some].filter((run) => !leases.has(run.lease)),
            (run) => run.stop(),
            together
          )
        }

        const sweep = Effect.gen(function* () {
          const rows = yield* polls.active(lane)
          yield* follow(runs.values(), rows)
          // A parked poll that has lost its lease was changed, and its message lost.
          const isKnown = ({ id, lease }: Active): boolean =>
            runs.has(id) ||
            (lease === null ? (waiting.get(id)?.at ?? Infinity) <= now() + longestSpread : waiting.has(id))
          const found = rows.filter((row) => !isKnown(row)).map((row) => row.id)
          for (const row of found.length > 0 ? yield* polls.summaries(found) : []) {
            const summary = summaryOf(row.summary)
            const due = dueAt(summary)
            const staysParked = summary.parkable && runs.size + waiting.size >= roomInLane
            const at = due <= now() ? now() + spread(summary, now(), joinBacklog()) : staysParked ? due : 0
            waiting.set(row.id, { at })
          }
        })

        const startDue = Effect.gen(function* () {
          const soon = now() + lookAhead
          const due: Array<string> = []
          for (const [id, { at }] of waiting) if (at <= soon) due.push(id)
          if (due.length === 0) return
          // What an earlier run wrote during an outage must land before a new lease voids it.
          yield* journal.flushed
          for (const ids of Array.chunksOf(due.slice(0, startsAllowed(runs.size)), startsAtOnce / 2))
            yield* paced(ids.length, alone(start(ids)))
        })

        let sweepAt = 0
        const tend = Effect.gen(function* () {
          if (now() >= sweepAt) {
            yield* paced(startsAtOnce / 4, alone(sweep))
            sweepAt = now() + sweepEvery(runs.size + waiting.size)
          }
          yield* startDue
        })

        // The shard moves on only once the lane has drained.
        yield* Effect.addFinalizer(
          Effect.fnUntraced(function* () {
            const exiting = yield* isExiting
            yield* Effect.forEach([...runs.values()], (run) => run.drain(exiting), together)
            yield* Effect.interruptible(Effect.timeoutOption(journal.flushed, "1 second"))
          })
        )
        yield* Effect.ignore(tend).pipe(
          Effect.zipRight(Effect.sleep(tick)),
          Effect.forever,
          Effect.interruptible,
          Effect.forkScoped
        )

        const syncOne = Effect.fnUntraced(function* (id: string, wake: boolean | undefined) {
          const rows = yield* polls.active(lane, id)
          yield* follow(Array.fromNullable(runs.get(id)), rows)
          if (rows.length === 0) waiting.delete(id)
          else if (!runs.has(id)) {
            waiting.set(id, { ...waiting.get(id), at: 0 })
            yield* journal.flushed
            yield* start([id])
          }
          const run = runs.get(id)
          if (wake) run?.wake()
          return run
        })
        // The deadline is stored with the first checkpoint, so a 201 waits for that.
        return (id, wake) =>
          alone(syncOne(id, wake)).pipe(
            Effect.tap((run) => run && Effect.timeoutOption(run.report.begun.await, "1 second")),
            Effect.isSuccess
          )
      })

    return { open }
  })
}) {}
