/** A poll's lines as server-sent events. They come from the database, so any worker can give them. */
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Detail, Polls } from "../storage/Polls.js"

const pageSize = 200
const idle = 250
/** Proxies close a stream that stays silent. */
const longestSilence = 15_000

const event = (id: number | string, line: string): string => `id: ${id}\ndata: ${line}\n\n`

/** Ends after the result, or when the poll is deleted or replaced, or the database fails. A client then reconnects. */
export const events = (
  polls: Polls,
  first: Detail,
  header: string | undefined
): HttpServerResponse.HttpServerResponse => {
  const lastEventId = /^\d+$/.test(header ?? "") ? Number(header) : 0
  // To an EventSource, 204 means that there is no use in reconnecting.
  if (first.result !== null && lastEventId === Number(first.latest) + 1) return HttpServerResponse.empty()
  let after = lastEventId > Number(first.latest) ? 0 : lastEventId
  let ended = false
  const next = Effect.gen(function* () {
    for (let silence = 0; silence < longestSilence; silence += idle) {
      const poll = ended ? undefined : yield* polls.get(first.id)
      if (poll?.created_at !== first.created_at) return yield* Effect.fail("over")
      const lines = Number(poll.latest) > after ? yield* polls.lines(poll.id, after, pageSize) : []
      after = Number(lines.at(-1)?.seq ?? after)
      if (lines.length > 0) return lines.map(({ seq, line }) => event(seq, line)).join("")
      if (poll.result !== null) {
        ended = true
        return event(Number(poll.latest) + 1, poll.result)
      }
      yield* Effect.sleep(idle)
    }
    return ":\n\n"
  })
  // The opening comment sends the headers off at once.
  const text = Stream.concat(
    Stream.succeed(":\n\n"),
    Stream.repeatEffectOption(Effect.mapError(next, Option.none<never>))
  )
  return HttpServerResponse.stream(Stream.encodeText(text), {
    contentType: "text/event-stream",
    headers: { "x-accel-buffering": "no" }
  })
}
