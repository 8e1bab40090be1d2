/** Streams for a poll's `wake` option. The poll stays the truth: a push only cuts the pause short. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { headerProblem, type Secret, toWire } from "./internal/http/client/requestParts.js"
import { Session, ungated } from "./internal/http/client/session.js"
import { makeTarget, type RequestOptions } from "./internal/http/client/target.js"
import { type HttpError, retryable } from "./internal/http/HttpError.js"
import type { Failure } from "./Probe.js"

/** A longer event is taken for a broken source. */
const longestEvent = 1_000_000

/**
 * The data of each server-sent event. The stream fails when the connection ends, so that the poll subscribes again,
 * and then it sends `Last-Event-ID`.
 *
 * @example
 * const built = Poller.until(HttpProbe.text("http://localhost:3000/state"), (state) => state === "done", {
 *   pace: Schedule.spaced("1 minute"),
 *   wake: Push.sse("http://localhost:3000/events")
 * })
 */
export const sse = <R = never>(
  url: Secret | URL,
  options: RequestOptions<R> = {}
): Stream.Stream<string, Failure<HttpError>, HttpClient | R> => {
  const source = Either.map(makeTarget(url, options), (target) => ({
    first: target.first,
    session: new Session<R>(target, options)
  }))
  let lastId = ""
  return Stream.asyncPush<string, Failure<HttpError>, HttpClient | R>(
    (emit) =>
      Effect.gen(function* () {
        const { createParser } = yield* Effect.promise(() => import("eventsource-parser"))
        const { first, session } = yield* source
        const decoder = new TextDecoder()
        const parser = createParser({
          maxBufferSize: longestEvent,
          onEvent: ({ id, data }) => {
            if (id !== undefined && headerProblem("id", id) === undefined) lastId = id
            emit.single(data)
          },
          onError: ({ type }) => {
            if (type === "max-buffer-size-exceeded") emit.fail(retryable("too-large", "an event is too long"))
          }
        })
        const headers = { accept: "text/event-stream", ...(lastId && { "last-event-id": toWire(lastId) }) }
        yield* session.exchange(ungated, first, {
          headers,
          read: (response) =>
            Stream.runForEach(response.stream, (bytes) =>
              Effect.sync(() => parser.feed(decoder.decode(bytes, { stream: true })))
            ).pipe(Effect.as(new Uint8Array()))
        })
        return yield* Effect.fail(retryable("network", "the event stream ended"))
      }).pipe(
        Effect.catchAllCause((cause) => Effect.sync(() => emit.halt(cause))),
        Effect.forkScoped
      ),
    { bufferSize: 64, strategy: "sliding" }
  )
}
