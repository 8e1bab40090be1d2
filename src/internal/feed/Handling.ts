/**
 * A probe that reads a page and has its items handled, before it gives the reading that moves the cursor. A refusal
 * fails the attempt, so the poll's own backoff, limits and deadline apply to the handler.
 */
import * as Option from "effect/Option"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { readEffect } from "../effectProbe.js"
import { type Fatal, type Retryable, type Stats, TimedOut } from "../errors.js"
import type { Attempt, Failure, Probe, Reading } from "../probing.js"
import { plural } from "../text.js"
import { formatMillis } from "../time.js"
import type { Page, Pager } from "./Pager.js"

export class Handling<A, Item, R> implements Probe<A, unknown, R> {
  /** The page whose items are being handled. It is not read again, as a refused item may have left the source. */
  page: Page<A, Item> | undefined
  private handled = 0
  /** How the last attempt failed, unless something has succeeded since. */
  private failure: Retryable<unknown> | undefined

  constructor(
    private readonly pager: Pager<A, Item, R>,
    private readonly handle: (item: Item) => Effect.Effect<unknown, unknown, R>,
    private readonly saveItem: Effect.Effect<void, Fatal>
  ) {}

  readonly run = (attempt: Attempt): Effect.Effect<Reading<A>, Failure<unknown>, R> =>
    Effect.tapError(this.proceed(attempt), (error) =>
      Effect.sync(() => {
        if (error._tag === "Retryable") this.failure = error
      })
    )

  /** The error for a deadline that came while an item was still refused. */
  refused({ attempts, retries, elapsed }: Stats): TimedOut<unknown, A> | undefined {
    const { page, failure } = this
    if (page === undefined || failure === undefined) return undefined
    const spent = `${formatMillis(Duration.toMillis(elapsed))} and ${plural(attempts, "attempt")}`
    return new TimedOut({
      message: `Timed out, as an item was still refused, after ${spent}; last failure: ${failure.message}`,
      attempts,
      retries,
      elapsed,
      lastReading: Option.some(page.reading.value),
      lastFailure: Option.some(failure),
      cause: failure.cause
    })
  }

  private proceed(attempt: Attempt): Effect.Effect<Reading<A>, Failure<unknown>, R> {
    const step = Effect.suspend(() => (this.page ? this.handleNext(this.page) : this.readPage(attempt)))
    return Effect.flatMap(step, (page) => {
      const hadFailed = this.failure !== undefined
      this.failure = undefined
      if (this.handled < page.fresh.length) {
        // A reading ends the row of failures, so that each item has a backoff and `maxRetries` of its own.
        return hadFailed ? Effect.succeed({ value: page.reading.value, interim: 0 }) : this.proceed(attempt)
      }
      this.pager.takePage(page)
      this.page = undefined
      return Effect.succeed(page.reading)
    })
  }

  private readPage(attempt: Attempt): Effect.Effect<Page<A, Item>, Failure<unknown>, R> {
    return Effect.map(this.pager.read(attempt), (page) => {
      this.page = page
      this.handled = 0
      return page
    })
  }

  private handleNext(page: Page<A, Item>): Effect.Effect<Page<A, Item>, Failure<unknown>, R> {
    const one = (item: Item): Effect.Effect<void, Failure<unknown>, R> =>
      Effect.flatMap(readEffect(this.handle(item), {}), () => {
        this.handled++
        this.pager.takeItem(item)
        return this.saveItem
      })
    return Effect.as(Effect.forEach(page.fresh.slice(this.handled, this.handled + 1), one), page)
  }
}
