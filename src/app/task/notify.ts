/** POSTs a poll's news to a URL, with retries and in order, while the poll goes on. */
import { rootCertificates } from "node:tls"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Mailbox from "effect/Mailbox"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Record from "effect/Record"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"
import * as HttpProbe from "../../HttpProbe.js"
import { revise } from "../../internal/revise.js"
import type * as Transport from "../../node/Transport.js"
import { Fatal, type PollError, type Retryable } from "../../PollError.js"
import * as Poller from "../../Poller.js"
import * as Schedule from "../../Schedule.js"
import type { Invalid } from "../config/option.js"
import { labelOf } from "../config/variables.js"
import type { Rules } from "../expression/pollRules.js"
import { format, type Line } from "./lines.js"
import { connect } from "./network.js"
import type { Setup } from "./setup.js"
import { secretsOf, urlOf } from "./taskRequest.js"

export interface Notify {
  /** Queues a line, which is given up after a few tries. After the result it waits until all have been sent. */
  (line: Line): Effect.Effect<void>
  /** One try, for a monitor, which keeps its own queue. */
  readonly once: (line: Line) => Effect.Effect<void, Retryable<unknown> | Fatal<unknown>>
  /** How long a notice may hold up the end of a poll. */
  readonly patience: number
}

/** Takes the lines of one run. */
export type Notifier = Effect.Effect<Notify, never, Scope>

const patience = 20_000

export const notifierOf = (
  setup: Setup,
  rules: Rules,
  given: string,
  transport: Transport.Options
): Effect.Effect<Notifier, Invalid, Scope> =>
  Effect.gen(function* () {
    const url = yield* urlOf(setup, "notify", given)
    const { backoff, maxBackoff } = setup.poll.options
    // It takes the poll's way out to the network, but not its client certificate.
    const { ca, proxy, insecure } = transport
    const network = yield* connect(setup, { ca: ca && [ca, ...rootCertificates].join("\n"), proxy, insecure })
    const complaint = (reason: string): string =>
      `Could not notify ${URL.canParse(given) ? new URL(given).origin : labelOf(given)}. ${reason}`
    // An error page may echo the URL's token, or one that `--notify-body` took from the environment.
    const secrets = secretsOf(setup)

    const post = (line: Line, maxRetries: number): Effect.Effect<void, PollError<unknown, unknown>> =>
      Effect.suspend((): ReturnType<typeof post> => {
        const notice = rules.notice(Record.filter<string, unknown>({ ...line }, Predicate.isNotUndefined))
        if (Either.isLeft(notice)) return Effect.fail(new Fatal({ message: notice.left }))
        if (notice.right === undefined) return Effect.void
        const request = { body: format(notice.right), headers: { "content-type": "application/json" }, secrets }
        return Poller.until(HttpProbe.status(url, request), () => true, {
          name: "notify",
          backoff: Schedule.backoff({ base: backoff, max: maxBackoff }),
          maxRetries,
          attemptTimeout: "5 seconds",
          timeout: patience
        }).pipe(Effect.provide(network), Effect.tagMetrics("role", "notice"), Effect.asVoid)
      })

    const tryOnce: Notify["once"] = (line) =>
      Effect.mapError(post(line, 0), (error) => {
        const failure = Option.getOrElse(error.lastFailure, () => new Fatal({ message: error.message }))
        return revise(failure, { message: complaint(failure.message) })
      })

    return Effect.gen(function* () {
      // A monitor that ends has waited for a failing hook already, so its result gets no retries.
      let isFailing = false
      const once: Notify["once"] = (line) =>
        Effect.onExit(tryOnce(line), (exit) =>
          Effect.sync(() => {
            isFailing = Exit.isFailure(exit)
          })
        )
      const persistently = (line: Line): Effect.Effect<void> =>
        Effect.catchAll(post(line, isFailing ? 0 : 4), ({ message }) => Effect.logWarning(complaint(message)))
      const news = yield* Mailbox.make<Line>({ capacity: 8, strategy: "sliding" })
      const sender = yield* Effect.forkScoped(Stream.runForEach(Mailbox.toStream(news), persistently))
      const flush = Effect.zipRight(news.end, Fiber.await(sender))
      const queue = (line: Line): Effect.Effect<void> =>
        Effect.asVoid(Effect.zipRight(news.offer(line), line.type === "result" ? flush : Effect.void))
      return Object.assign(queue, { once, patience })
    })
  })
