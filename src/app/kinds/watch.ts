/** A watch: its readings, or as a feed its items. */
import { createHash } from "node:crypto"
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import * as Feed from "../../Feed.js"
import type { Answer } from "../../internal/http/Answer.js"
import { stringifyJson } from "../../internal/http/body/json.js"
import type { HttpFailure } from "../../internal/http/HttpError.js"
import type { Status } from "../../internal/http/job/jobHandle.js"
import { revise } from "../../internal/revise.js"
import * as Poller from "../../Poller.js"
import type { Probe } from "../../Probe.js"
import type { Options } from "../config/optionTable.js"
import type { Rules } from "../expression/pollRules.js"
import type { Ending } from "../task/advice.js"
import type { MakeRunners, Printer } from "../task/kind.js"
import { masker } from "../task/lines.js"
import { fillTargets, type Source, sourceOf } from "../task/source.js"
import { requestOf } from "../task/taskRequest.js"
import { same } from "../task/timing.js"

interface Page extends Status {
  readonly items: ReadonlyArray<{ readonly id: string; readonly item: unknown }>
  readonly cursor: string | undefined
}

type Pages = Probe<Page, unknown, HttpClient>

/** A long id is kept as its hash, so that the ids' memory is bounded. */
const keyOf = (id: unknown): string => {
  const text = stringifyJson(id)
  return text.length > 64 ? createHash("sha256").update(text).digest("base64") : text
}

const pageOf = (rules: Rules, answer: Answer, cursor: string): Either.Either<Page, HttpFailure> =>
  Either.gen(function* () {
    const status = yield* rules.judge(answer, false)
    const list = yield* rules.items(answer)
    const mask = list.length > 0 ? masker(answer) : undefined
    const items: Array<Page["items"][number]> = []
    for (const item of list) {
      // An item with no id is known by its content, so that it is neither lost nor repeated.
      const id = rules.has("id") ? keyOf((yield* rules.value("id", answer, { item })) ?? [item]) : ""
      items.push({ id, item: mask?.(item) })
    }
    return { ...status, items, cursor: yield* rules.text("cursor", answer, { item: list.at(-1), cursor }) }
  })

const pagesOf = (source: Source, rules: Rules, start = ""): Pages => ({
  run: (attempt) =>
    Effect.flatMap(source.run(attempt), (reading) =>
      Either.mapBoth(pageOf(rules, reading.value, attempt.cursor ?? start), {
        onRight: (page) => ({ ...reading, value: page, cursor: page.cursor ?? reading.cursor }),
        onLeft: (error) => revise(error, { retryAfter: reading.retryAfter })
      })
    )
})

type Watch = (options: Poller.Options<Status>) => Effect.Effect<void, Ending, HttpClient>

const readings =
  (pages: Pages, print: Printer, changes = false): Watch =>
  (options) => {
    let last: Answer | undefined
    return Stream.runForEach(Poller.watch(pages, { ...options, verdict }), (seen) => {
      if (seen._tag === "Failure") return Effect.void
      const isOld = changes && last && same(last, seen.value.answer)
      last = seen.value.answer
      return isOld ? Effect.void : print.reading(last)
    })
  }

const items =
  (pages: Pages, print: Printer, { id, cursor, startCursor = "" }: Options): Watch =>
  (options) => {
    const feed = Feed.watch(pages, {
      ...options,
      verdict,
      items: (page) => page.items,
      id: id === undefined ? undefined : (item) => item.id,
      start: cursor === undefined ? undefined : startCursor
    })
    return Stream.runForEach(feed, ({ item }) => print.item(item))
  }

const verdicts = { pending: "continue", done: "done", failed: "rejected" } as const

/** `--until` ends a watch early and `--fail-if` rejects it, once that reading or its items are out. */
const verdict = ({ state }: Status): Poller.Verdict => verdicts[state]

export const watch: MakeRunners = (setup, rules) =>
  Effect.gen(function* () {
    const { options } = setup.poll
    const filled = yield* fillTargets(setup)
    const request = yield* requestOf(setup)
    return filled.map((target) => ({
      identity: [target, request.method, request.body, options.items, options.id, options.cursor, options.nextUrl],
      run: (timing, print) => {
        const pages = pagesOf(sourceOf(setup, target, request, rules), rules, options.startCursor)
        return (rules.has("items") ? items(pages, print, options) : readings(pages, print, options.changes))(timing)
      }
    }))
  })
