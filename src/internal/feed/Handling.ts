/**
 * A probe that reads a page and has its items handled, before it gives the reading that moves the cursor. A refusal
 * fails the attempt, so the poll's own backoff, limits and deadline apply to the handler.
 */
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { readEffect } from "../effectProbe.js"
import { type Fatal, type Retryable, TimedOut } from "../errors.js"
import type { End } from "../events.js"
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

  /**
   * How the feed ends, if its deadline came in the middle of a page. The poll cannot tell: to a watch, the deadline is a
   * failure exactly if it has had no reading. Here it is one exactly if the item in hand has been refused.
   */
  endingAt({ outcome, attempts, retries, elapsed }: End): Exit.Exit<void, TimedOut<unknown, A>> | undefined {
    const { page, failure } = this
    if (page === undefined || (outcome !== "done" && outcome !== "timeout")) return undefined
    if (failure === undefined) return Exit.void
    const spent = `${formatMillis(Duration.toMillis(elapsed))} and ${plural(attempts, "attempt")}`
    return Exit.fail(
      new TimedOut({
        message: `Timed out, as an item was still refused, after ${spent}; last failure: ${failure.message}`,
        attempts,
        retries,
        elapsed,
        lastReading: Option.some(page.reading.value),
        lastFailure: Option.some(failure),
        cause: failure.cause
      })
    )
  }

  /** Takes one step after another: it reads the page, and then handles each item. */
  private proceed(attempt: Attempt): Effect.Effect<Reading<A>, Failure<unknown>, R> {
    return Effect.suspend(() => {
      const isRetry = this.failure !== undefined
      return Effect.flatMap(this.page ? this.handleNext(this.page) : this.readPage(attempt), (page) => {
        if (this.handled < page.fresh.length) {
          // A reading ends the row of failures, so that each item has a backoff and `maxRetries` of its own.
          return isRetry ? Effect.succeed({ value: page.reading.value, interim: 0 }) : this.proceed(attempt)
        }
        this.pager.takePage(page)
        this.page = undefined
        return Effect.succeed(page.reading)
      })
    })
  }

  private readPage(attempt: Attempt): Effect.Effect<Page<A, Item>, Failure<unknown>, R> {
    return Effect.map(this.pager.read(attempt), (page) => {
      this.failure = undefined
      this.page = page
      this.handled = 0
      return page
    })
  }

  private handleNext(page: Page<A, Item>): Effect.Effect<Page<A, Item>, Failure<unknown>, R> {
    // A slice, as an item may itself be undefined.
    const next = page.fresh.slice(this.handled, this.handled + 1)
    const handled = Effect.forEach(next, (item) =>
      Effect.flatMap(readEffect(this.handle(item), {}), () => {
        this.failure = undefined
        this.handled++
        this.pager.takeItem(item)
        return this.saveItem
      })
    )
    return Effect.as(handled, page)
  }
}
