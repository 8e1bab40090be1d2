/** Gathers what one run of a poll reports, and stores it with each checkpoint. */
import * as Effect from "effect/Effect"
import * as Checkpoint from "../Checkpoint.js"
import type { Event } from "../Event.js"
import { format, type Line } from "../spec/lines.js"
import { type Ending, type Summary, summaryOf } from "./storage/format.js"
import type { Entry, Journal } from "./storage/Journal.js"
import type { Claimed } from "./storage/Polls.js"

const attemptsKept = 30

/** A longer reading is kept without its body. Items and results are always whole. */
const longestReading = 16_000

export class Progress {
  /** Open once the deadline is stored. */
  readonly begun = Effect.unsafeMakeLatch()
  /** Closed from the start of an attempt until what came of it is stored. */
  readonly resting = Effect.unsafeMakeLatch(true)
  private step = 0
  private checkpoint: string | undefined
  private summary: Summary
  private ending: Ending | undefined
  private lines: Array<Entry["lines"][number]> = []
  private seq: number
  private expired = 0
  private attemptAt = 0

  constructor(
    private readonly stored: Claimed,
    private readonly journal: Journal,
    private readonly keepEvents: number
  ) {
    const { checkpoint, summary, latest, outcome, ended_at, result } = stored
    this.checkpoint = checkpoint ?? undefined
    this.summary = summaryOf(summary)
    this.seq = Number(latest)
    this.ending = outcome && result ? { outcome, at: Number(ended_at), line: result } : undefined
  }

  /** The end of a poll is recorded by its result alone: a kill just before that must not open a new window. */
  readonly store: Checkpoint.Store = {
    load: Effect.suspend(() =>
      this.checkpoint === undefined ? Effect.succeedNone : Effect.asSome(Checkpoint.decode(JSON.parse(this.checkpoint)))
    ),
    save: (checkpoint) => (checkpoint.ended ? Effect.void : this.save(checkpoint)),
    clear: Effect.void
  }

  hear(event: Event): Effect.Effect<void> {
    const { attempts, retries } = event
    if (event._tag === "Attempt") {
      this.attemptAt = Date.now()
      this.resting.unsafeClose()
    } else if (event._tag === "Reading" || event._tag === "Failure") {
      const attempt = [this.attemptAt, Date.now() - this.attemptAt, event._tag === "Failure"] as const
      const recent = [...this.summary.recent.slice(1 - attemptsKept), attempt]
      this.summary = { ...this.summary, attempts, retries, recent, error: undefined }
    }
    return Effect.void
  }

  add(line: Line): Effect.Effect<void> {
    if (line.type === "result" && line.outcome === "interrupted") return Effect.void
    const text = format(line)
    if (line.type !== "item") {
      this.summary = { ...this.summary, status: line.status, error: "error" in line ? line.error : undefined }
    }
    if (line.type === "result") {
      this.summary = { ...this.summary, attempts: line.attempts, retries: line.retries }
      this.ending = { outcome: line.outcome, at: Date.now(), line: text }
      return this.write(true)
    }
    const tooLong = line.type === "reading" && text.length > longestReading
    this.lines.push([++this.seq, tooLong ? format({ ...line, body: undefined, truncated: true }) : text])
    return Effect.void
  }

  /** Says why the poll is not running, without ending it. */
  hold(error: string): Effect.Effect<void> {
    this.summary = { ...this.summary, error, nextAt: undefined }
    return this.write(true)
  }

  /** With `active` false, no worker takes the poll up again. Interrupts the run if it has been replaced or deleted. */
  write(active: boolean): Effect.Effect<void> {
    return Effect.flatMap(Effect.interruptible(this.queue(active)), (held) =>
      held ? this.begun.open : Effect.interrupt
    )
  }

  private queue(active: boolean): Effect.Effect<boolean> {
    const { stored, checkpoint, summary, ending, lines } = this
    // Old lines go a tenth at a time, and never those of the page that is being stored.
    const expired = this.seq - lines.length - this.keepEvents
    const due = lines.length > 0 && expired - this.expired >= this.keepEvents / 10
    if (due) this.expired = expired
    this.lines = []
    const entry = { id: stored.id, lease: stored.lease, step: ++this.step, active, checkpoint, summary, ending, lines }
    return this.journal.write({ ...entry, expired: due ? expired : undefined })
  }

  private save(checkpoint: Checkpoint.Checkpoint): Effect.Effect<void> {
    return Effect.suspend(() => {
      const { attempts, retries, deadlineAt, dueAt, floorAt, operation } = checkpoint
      const before = this.checkpoint
      const nextAt = Math.max(dueAt, floorAt)
      this.checkpoint = JSON.stringify(checkpoint)
      this.summary = { ...this.summary, attempts, retries, deadlineAt: deadlineAt ?? undefined, nextAt }
      if (operation?.stage !== "sent") return Effect.zipRight(this.write(true), this.resting.open)
      // A submit waits for this mark. If it is stopped here it has not left, and the mark is taken back.
      return Effect.onInterrupt(this.write(true), () =>
        Effect.sync(() => {
          this.checkpoint = before
          this.queue(true)
        })
      )
    })
  }
}
