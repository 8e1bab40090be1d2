/** A watch: its readings, or as a feed its items. */
import { createHash } from "node:crypto"
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { Event } from "../../Event.js"
import * as Feed from "../../Feed.js"
import { stringifyJson } from "../../internal/http/body/json.js"
import { revise } from "../../internal/revise.js"
import * as Poller from "../../Poller.js"
import type { Probe } from "../../Probe.js"
import type { Options } from "../config/optionTable.js"
import { type Judgement, type Misreading, type Observation, same } from "../expression/observation.js"
import type { Rules } from "../expression/pollRules.js"
import { type Ending, flagFor } from "../task/advice.js"
import type { Outlet, PollKind } from "../task/kind.js"
import { failureLine, masker, readingLine } from "../task/lines.js"
import { fillTargets, type Source, sourceOf } from "../task/source.js"
import { requestOf } from "../task/taskRequest.js"

interface Page extends Judgement {
  readonly items: ReadonlyArray<{ readonly id: string; readonly item: unknown }>
  readonly cursor: string | undefined
}

type Pages = Probe<Page, unknown, HttpClient>

/** A long id is kept as its hash, so that the ids' memory is bounded. */
const keyOf = (id: unknown): string => {
  const text = stringifyJson(id)
  return text.length > 64 ? createHash("sha256").update(text).digest("base64") : text
}

const pageOf = (rules: Rules, answer: Observation, cursor: string): Either.Either<Page, Misreading> =>
  Either.gen(function* () {
    const status = yield* rules.judge(answer, false)
    const list = yield* rules.items(answer)
    const mask = list.length > 0 ? masker(answer) : undefined
    const ids = yield* rules.ids(answer, list)
    // An item with no id is known by its content, so that it is neither lost nor repeated.
    const items = list.map((item, at) => ({ id: rules.has("id") ? keyOf(ids[at] ?? [item]) : "", item: mask?.(item) }))
    return { ...status, items, cursor: yield* rules.text("cursor", answer, { item: list.at(-1), cursor }) }
  })

const pagesOf = (source: Source, rules: Rules, start = ""): Pages => ({
  run: (attempt) =>
    Effect.flatMap(source.run(attempt), (reading) =>
      Effect.mapBoth(
        Effect.flatMap(rules.admit(reading.value), () => pageOf(rules, reading.value, attempt.cursor ?? start)),
        {
          onSuccess: (page) => ({ ...reading, value: page, cursor: page.cursor ?? reading.cursor }),
          onFailure: (error) => revise(error, { retryAfter: reading.retryAfter })
        }
      )
    )
})

type Watch = (options: Poller.Options<Judgement>) => Effect.Effect<void, Ending, HttpClient>

const readings =
  (pages: Pages, { about, print }: Outlet, changes = false): Watch =>
  (options) => {
    let last: Observation | undefined
    return Stream.runForEach(Poller.watch(pages, { ...options, verdict }), (seen) => {
      if (seen._tag === "Failure") return Effect.void
      const isOld = changes && last && same(last, seen.value.answer)
      last = seen.value.answer
      return isOld ? Effect.void : print(readingLine(about, seen.attempts, last))
    })
  }

const items =
  (pages: Pages, { about, print }: Outlet, { id, cursor, startCursor = "" }: Options): Watch =>
  (options) => {
    const feed = Feed.watch(pages, {
      ...options,
      verdict,
      items: (page) => page.items,
      id: id === undefined ? undefined : (item) => item.id,
      start: cursor === undefined ? undefined : startCursor
    })
    return Stream.runForEach(feed, ({ item }) => print({ type: "item", ...about, item }))
  }

const verdicts = { pending: "continue", done: "done", failed: "rejected" } as const

/** `--until` ends a watch early and `--fail-if` rejects it, once that reading or its items are out. */
const verdict = ({ state }: Judgement): Poller.Verdict => verdicts[state]

/** Prints each failure, and gives notice of the first of a row and of the reading that ends it. */
const withFailures = (
  options: Poller.Options<Judgement>,
  { about, print, notify }: Outlet
): Poller.Options<Judgement> => {
  let failing = false
  const onEvent = (event: Event<Judgement>): Effect.Effect<void> => {
    const heard = options.onEvent?.(event) ?? Effect.void
    if (event._tag !== "Failure" && event._tag !== "Reading") return heard
    const tell = failing === (event._tag === "Failure") ? undefined : notify
    failing = event._tag === "Failure"
    if (event._tag === "Reading") {
      return tell ? Effect.zipRight(heard, tell(readingLine(about, event.attempts, event.value.answer))) : heard
    }
    const line = failureLine(about, event)
    return Effect.all([heard, print(line), tell?.(line) ?? Effect.void], { discard: true })
  }
  return { ...options, onEvent }
}

export const watch: PollKind = {
  streams: true,
  advise: (ending) => flagFor(ending, "--for"),
  rehearse: (probe, options) => Stream.runDrain(Poller.watch(probe, options)),
  runners: (setup, rules) =>
    Effect.gen(function* () {
      const { options } = setup.poll
      const filled = yield* fillTargets(setup)
      const request = yield* requestOf(setup)
      return filled.map((target) => ({
        identity: [target, request.method, request.body, options.items, options.id, options.cursor, options.nextUrl],
        run: (timing, outlet) => {
          const pages = pagesOf(sourceOf(setup, target, request, rules), rules, options.startCursor)
          const follow = rules.has("items") ? items(pages, outlet, options) : readings(pages, outlet, options.changes)
          return follow(withFailures(timing, outlet))
        }
      }))
    })
}
