/** Scripts and a virtual clock, so that a ten-minute poll is a test of a few lines that takes milliseconds. */
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientError from "@effect/platform/HttpClientError"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type * as Duration from "#effect/Duration"
import { withSeed, withShare } from "#effect/runtime"
import type { Event } from "./Event.js"
import { Recorder } from "./internal/poll/telemetry.js"
import { stopwatch } from "./internal/time.js"
import { inVirtualTime } from "./internal/virtualClock.js"
import type { Fatal, Retryable } from "./PollError.js"
import * as Probe from "./Probe.js"

/** Gives the steps in order, and then the last one for ever. */
const script = <A>(steps: ReadonlyArray<A>): Effect.Effect<A> => {
  let at = 0
  return Effect.suspend(() =>
    Effect.orDieWith(
      Effect.head(Effect.succeed(steps.slice(Math.min(at++, steps.length - 1)))),
      () => new Error("a script needs at least one step")
    )
  )
}

/** One attempt of a scripted probe: a value to read, a failure, or an Effect that takes time, hangs or fails. */
export type Step<A, E = never> = A | Retryable<E> | Fatal<E> | Effect.Effect<A, Retryable<E> | Fatal<E>>

/**
 * A probe that takes these steps in order, and then repeats the last.
 *
 * @example
 * const flaky = scriptedProbe(["queued", new Retryable({ message: "busy" }), Effect.never, "done"])
 */
export function scriptedProbe<A, E = never>(steps: ReadonlyArray<Step<A, E>>): Probe.Probe<A, Exclude<E, undefined>>
export function scriptedProbe(steps: ReadonlyArray<unknown>): Probe.Probe<unknown, unknown, unknown> {
  return Probe.fromEffect(
    Effect.flatMap(script(steps), (step) => (Effect.isEffect(step) ? step : Effect.succeed(step)))
  )
}

/** One answer of a scripted server. A number is a status with no body. */
export type Reply =
  | number
  | "refused"
  | "reset"
  | "hang"
  | {
      /** Default: 200. */
      readonly status?: number | undefined
      /** Anything but a string is sent as JSON. */
      readonly body?: unknown
      readonly headers?: Readonly<Record<string, string>> | undefined
      /** How long the answer takes. */
      readonly after?: Duration.DurationInput | undefined
    }

/** A request that a scripted server got. */
export interface Sent {
  readonly method: string
  readonly url: string
  readonly headers: Readonly<Record<string, string>>
  /** As text. Empty if there was none. */
  readonly body: string
}

const respond = (reply: Exclude<Reply, string>): Effect.Effect<Response> => {
  const { status = 200, body, headers, after } = typeof reply === "number" ? { status: reply } : reply
  const init = { status, headers: { ...headers } }
  const response = Effect.sync(() =>
    body === undefined || typeof body === "string" ? new Response(body, init) : Response.json(body, init)
  )
  return after === undefined ? response : Effect.delay(response, after)
}

/**
 * An in-memory `HttpClient`, which virtual time needs: real sockets would time out falsely. It gives these replies in
 * order and then repeats the last; or it has such a list for each path, and answers 404 elsewhere.
 *
 * @example
 * const server = scriptedHttp([503, { body: { state: "running" } }, { body: { state: "done" } }])
 * const body = Poller.until(HttpProbe.text("http://ci.test/7"), (text) => text.includes("done")).pipe(Effect.provide(server.layer))
 */
export const scriptedHttp = (
  replies: ReadonlyArray<Reply> | Readonly<Record<`/${string}`, ReadonlyArray<Reply>>>
): { readonly layer: Layer.Layer<HttpClient.HttpClient>; readonly requests: ReadonlyArray<Sent> } => {
  const requests: Array<Sent> = []
  const routes = new Map(
    Object.entries("length" in replies ? { "*": replies } : replies).map(([path, steps]) => [path, script(steps)])
  )
  const client = HttpClient.make((request, url) =>
    Effect.gen(function* () {
      const body = request.body._tag === "Uint8Array" ? new TextDecoder().decode(request.body.body) : ""
      requests.push({ method: request.method, url: url.href, headers: { ...request.headers }, body })
      const reply = yield* routes.get(url.pathname) ?? routes.get("*") ?? Effect.succeed(404)
      if (reply === "hang") return yield* Effect.never
      if (typeof reply !== "string") return HttpClientResponse.fromWeb(request, yield* respond(reply))
      const cause = Object.assign(new Error(reply), { code: reply === "refused" ? "ECONNREFUSED" : "ECONNRESET" })
      return yield* Effect.fail(new HttpClientError.RequestError({ request, reason: "Transport", cause }))
    })
  )
  return { layer: Layer.succeed(HttpClient.HttpClient, client), requests }
}

/** What happened while an Effect ran. Times are seconds from its start. */
export interface Timeline<A, E> {
  readonly exit: Exit.Exit<A, E>
  /** When each attempt of every poll inside it started. */
  readonly attempts: ReadonlyArray<number>
  readonly end: number
  readonly events: ReadonlyArray<Event>
}

/** Records a timeline on whichever clock is in use, such as Effect's `TestClock`. */
export const timeline = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<Timeline<A, E>, never, R> =>
  Effect.clockWith((clock) => {
    const millis = stopwatch(clock)
    const attempts: Array<number> = []
    const events: Array<Event> = []
    const record = (event: Event): void => {
      events.push(event)
      if (event._tag === "Attempt") attempts.push(millis() / 1000)
    }
    return Effect.map(Effect.exit(Recorder.provide(effect, record)), (exit) => ({
      exit,
      attempts,
      end: millis() / 1000,
      events
    }))
  })

/** A seed for repeatable jitter, or always the `shortest` or `longest` pause that it allows. */
export type Jitter = number | "shortest" | "longest"

/** Makes jitter repeatable. */
export const withJitter =
  (jitter: Jitter): (<A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>) =>
  (effect) =>
    Effect.suspend(() =>
      typeof jitter === "number" ? withSeed(effect, jitter) : withShare(effect, jitter === "longest" ? 1 : 0)
    )

/**
 * Runs an Effect to its end on a virtual clock that jumps whenever everything waits, and gives its timeline.
 * Jitter is `longest` unless you choose.
 *
 * @example
 * const result = Effect.runPromise(simulate(Poller.until(scriptedProbe([false, false, true]), (ready) => ready)))
 * // result.attempts is [0, 5, 10]
 */
export const simulate = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  options?: { readonly jitter?: Jitter | undefined }
): Effect.Effect<Timeline<A, E>, never, R> => inVirtualTime(withJitter(options?.jitter ?? "longest")(timeline(effect)))

export { inVirtualTime }
