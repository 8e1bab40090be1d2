/** POSTs a poll's news to a URL, with retries and in order, while the poll goes on. */
import { rootCertificates } from "node:tls"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Mailbox from "effect/Mailbox"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"
import * as HttpProbe from "../../HttpProbe.js"
import type * as Transport from "../../node/Transport.js"
import * as Poller from "../../Poller.js"
import * as Schedule from "../../Schedule.js"
import type { Invalid } from "../config/option.js"
import { labelOf } from "../config/variables.js"
import { format, type Line } from "./lines.js"
import { connect } from "./network.js"
import type { Setup } from "./setup.js"
import { urlOf } from "./taskRequest.js"

/** Takes the lines of one run. After the result it waits until all have been sent. */
export type Notifier = Effect.Effect<(line: Line) => Effect.Effect<void>, never, Scope>

export const notifierOf = (
  setup: Setup,
  given: string,
  transport: Transport.Options
): Effect.Effect<Notifier, Invalid, Scope> =>
  Effect.gen(function* () {
    const url = yield* urlOf(setup, "notify", given)
    const { backoff, maxBackoff } = setup.poll.options
    // It takes the poll's way out to the network, but not its client certificate.
    const { ca, proxy, insecure } = transport
    const network = yield* connect(setup, { ca: ca && [ca, ...rootCertificates].join("\n"), proxy, insecure })
    const shown = URL.canParse(given) ? new URL(given).origin : labelOf(given)

    const post = (line: Line): Effect.Effect<void> =>
      Poller.until(HttpProbe.status(url, { body: format(line) }), () => true, {
        name: "notify",
        backoff: Schedule.backoff({ base: backoff, max: maxBackoff }),
        maxRetries: 4,
        attemptTimeout: "5 seconds",
        timeout: "20 seconds"
      }).pipe(
        Effect.provide(network),
        Effect.catchAll(({ message }) => Effect.logWarning(`Could not notify ${shown}. ${message}`)),
        Effect.asVoid
      )

    return Effect.gen(function* () {
      const news = yield* Mailbox.make<Line>({ capacity: 8, strategy: "sliding" })
      const sender = yield* Effect.forkScoped(Stream.runForEach(Mailbox.toStream(news), post))
      const flush = Effect.zipRight(news.end, Fiber.await(sender))
      return (line) => Effect.asVoid(Effect.zipRight(news.offer(line), line.type === "result" ? flush : Effect.void))
    })
  })
