/** Gathers what one run of a poll reports, and stores it with each checkpoint. */
import * as Effect from "effect/Effect"
import * as Checkpoint from "../../../Checkpoint.js"
import type { Event } from "../../../Event.js"
import type { Judgement } from "../../expression/observation.js"
import { format, type Line } from "../../task/lines.js"
import { type Ending, type Summary, summaryOf } from "../storage/format.js"
import type { Entry, Journal } from "../storage/Journal.js"
import type { Claimed } from "../storage/Polls.js"

const attemptsKept = 30

/** A page with more characters of items than this is stored in parts. */
const longestPart = 1_000_000

/** A line that is too long is kept without its body or item. */
const textOf = (line: Line): string => {
  const text = format(line)
  const fits = text.length <= (line.type === "reading" ? 64_000 : 32_000_000)
  return fits ? text : format({ ...line, body: undefined, item: undefined, truncated: true })
}

export class Progress {
  /** Open once the deadline is stored. */
  readonly begun = Effect.unsafeMakeLatch()
  /** Closed from the start of an attempt until what came of it is stored. */
  readonly resting = Effect.unsafeMakeLatch(true)
  private step = 0
  private checkpoint: string | undefined
  private summary: Summary
  private ending: Ending | undefined
  private unstored = { lines: [] as Entry["lines"][number][], size: 0 }
  /** The numbers of the latest line, of the latest before this attempt, and of the latest that has been let go. */
  private readonly seq: { latest: number; earlier: number; expired: number }
  private attemptAt: number | undefined

  constructor(
    private readonly stored: Claimed,
    private readonly journal: Journal,
    private readonly keepEvents: number
  ) {
    const { checkpoint, summary, latest, outcome, ended_at, result } = stored
    this.checkpoint = checkpoint ?? undefined
    this.summary = summaryOf(summary)
    this.seq = { latest: Number(latest), earlier: Number(latest), expired: 0 }
    this.ending = outcome && result ? { outcome, at: Number(ended_at), line: result } : undefined
  }

  readonly store: Checkpoint.Store = {
    load: Effect.suspend(() =>
      this.checkpoint === undefined ? Effect.succeedNone : Effect.asSome(Checkpoint.decode(JSON.parse(this.checkpoint)))
    ),
    save: (checkpoint) => Effect.suspend(() => this.save(checkpoint)),
    clear: Effect.void
  }

  /** An attempt, or the result's notification, is under way. */
  get busy(): boolean {
    return this.attemptAt !== undefined || this.ending !== undefined
  }

  hear(event: Event<Judgement>): void {
    if (event._tag === "Attempt") {
      this.attemptAt = Date.now()
      this.seq.earlier = this.seq.latest
      this.resting.unsafeClose()
    } else if (event._tag === "Reading") {
      this.attempted(false)
      this.note({ status: event.value.answer.status, error: undefined })
    } else if (event._tag !== "Sleep") {
      this.attempted(event._tag === "Failure" || event.outcome !== "done")
    }
  }

  add(line: Line): Effect.Effect<void> {
    if (line.type === "result") {
      const { outcome, attempts, retries, status, error } = line
      if (outcome === "interrupted") return Effect.void
      this.note({ attempts, retries, status, error })
      this.ending = { outcome, at: Date.now(), line: textOf(line) }
      return this.write(true)
    }
    if (line.type === "failure") this.note({ status: line.status, error: line.error })
    const text = textOf(line)
    this.unstored.lines.push([++this.seq.latest, text])
    this.unstored.size += text.length
    return this.unstored.size > longestPart ? this.write(true) : Effect.void
  }

  /** Says why the poll is not running, without ending it. */
  hold(error: string): Effect.Effect<void> {
    this.note({ error, nextAt: undefined })
    return this.write(true)
  }

  /** With `active` false, no worker takes the poll up again. Interrupts the run if it has been replaced or deleted. */
  write(active: boolean): Effect.Effect<void> {
    return Effect.flatMap(Effect.interruptible(this.queue(active)), (held) =>
      held ? this.begun.open : Effect.interrupt
    )
  }

  private note(news: Partial<Summary>): void {
    this.summary = { ...this.summary, ...news }
  }

  private attempted(failed: boolean): void {
    const at = this.attemptAt
    this.attemptAt = undefined
    if (at) this.note({ recent: [...this.summary.recent.slice(1 - attemptsKept), [at, Date.now() - at, failed]] })
  }

  private queue(active: boolean): Effect.Effect<boolean> {
    const { stored, checkpoint, summary, ending, seq } = this
    const { lines } = this.unstored
    this.unstored = { lines: [], size: 0 }
    // Old lines go a tenth at a time, and a page of items is kept whole however long it is.
    const expired = seq.earlier - this.keepEvents
    const due = lines.length > 0 && expired - seq.expired >= this.keepEvents / 10
    if (due) seq.expired = expired
    const entry = { id: stored.id, lease: stored.lease, step: ++this.step, active, checkpoint, summary, ending, lines }
    return this.journal.write({ ...entry, expired: due ? expired : undefined })
  }

  private save(checkpoint: Checkpoint.Checkpoint): Effect.Effect<void> {
    const { attempts, retries, deadlineAt, dueAt, floorAt, operation } = checkpoint
    const before = this.checkpoint
    this.checkpoint = JSON.stringify(checkpoint)
    // Stored only along with the result. Alone, it would give the poll a new deadline after a kill.
    if (checkpoint.ended) return Effect.void
    this.note({ attempts, retries, deadlineAt: deadlineAt ?? undefined, nextAt: Math.max(dueAt, floorAt) })
    if (operation?.stage === "sent") {
      // A submit waits for this mark. If it is stopped here it has not left, and the mark is taken back.
      return Effect.onInterrupt(this.write(true), () =>
        Effect.sync(() => {
          this.checkpoint = before
          this.queue(true)
        })
      )
    }
    // An accepted submit is no reading, so this is the first news of it.
    this.attempted(false)
    return Effect.zipRight(this.write(true), this.resting.open)
  }
}
