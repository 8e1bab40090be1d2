/** A `ready` poll: each resource becomes one of the library's probes, and any failure means "not yet". */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Array from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as HttpProbe from "../../HttpProbe.js"
import { HttpError } from "../../internal/http/HttpError.js"
import { formatMillis } from "../../internal/time.js"
import * as NodeProbe from "../../node/NodeProbe.js"
import { type Fault, Retryable } from "../../PollError.js"
import * as Poller from "../../Poller.js"
import * as Probe from "../../Probe.js"
import * as Schedule from "../../Schedule.js"
import type { Invalid } from "../config/option.js"
import type { Options } from "../config/optionTable.js"
import { readyDefaults } from "../config/readyOptions.js"
import { parseResource, type Resource } from "../config/resource.js"
import { labelOf } from "../config/variables.js"
import type { Judgement } from "../expression/observation.js"
import { isDone, type PollKind } from "../task/kind.js"
import { healthOf } from "../task/listeners.js"
import { localAnswer } from "../task/localAnswer.js"
import type { Setup, Tls } from "../task/setup.js"
import { meaning, type Request, requestOf } from "../task/taskRequest.js"

interface Found {
  /** HTTP's or a command's. For the rest it is 0 when the resource is there, and 1 when not. */
  readonly status: number
  readonly there: boolean
  /** There is evidence that it is not there. A check that could not tell is neither. */
  readonly gone: boolean
}

type Check = Probe.Probe<Found, unknown, HttpClient>

/** A server with no route for HEAD answers one of these. */
const noHead = new Set([404, 405, 501])

const http = ({ url, method }: Resource & { kind: "http" }, request: Request, accepted: ReadonlySet<number>): Check => {
  // A 429 stays a failure, so that it holds back the other polls to its origin.
  const readings = Array.range(400, 599).filter((status) => status !== 429 || accepted.has(429))
  const statuses = meaning(readings, "reading")
  const ask = (method: string): Check =>
    Probe.map(HttpProbe.status(url, { ...request, method, statuses }), (status) => ({
      status,
      there: accepted.has(status),
      gone: !accepted.has(status)
    }))
  const [first, get] = [ask(method), ask("GET")]
  return {
    run: (attempt) =>
      Effect.flatMap(first.run(attempt), (reading) => {
        const { value, retryAfter } = reading
        const tryGet = method === "HEAD" && !value.there && noHead.has(value.status) && !retryAfter
        return tryGet ? get.run(attempt) : Effect.succeed(reading)
      })
  }
}

const found = (there: boolean, gone = !there): Found => ({ status: there ? 0 : 1, there, gone })

/** The shell exits 126 or 127 when it could not run the command, and 129 to 159 when a signal ended it. Neither is its answer. */
const ran = ({ status }: NodeProbe.Output): Found => ({
  status,
  there: status === 0,
  gone: ![0, 126, 127].includes(status) && !(status > 128 && status < 160)
})

/** The check, and the limit on one attempt at it. Zero means none. */
const checkOf = (resource: Resource, request: Request, options: Options, tls: Tls): readonly [Check, limit: number] => {
  const { reverse, window = readyDefaults.window, tcpTimeout, httpTimeout = 0, commandTimeout = 0 } = options
  switch (resource.kind) {
    case "http":
      return [http(resource, request, new Set(options.statusCodes ?? Array.range(200, 299))), httpTimeout]
    case "file": {
      const probe = reverse || window === 0 ? NodeProbe.exists(resource.path) : NodeProbe.stable(resource.path, window)
      return [Probe.map(probe, (there) => found(there)), 0]
    }
    case "command":
      return [Probe.map(NodeProbe.command(resource.line), ran), commandTimeout]
    default:
      return [
        Probe.map(
          healthOf(resource, tls, tcpTimeout === 0 ? Infinity : tcpTimeout, readyDefaults.tcpTimeout),
          ({ ready, down }) => found(ready, down)
        ),
        0
      ]
  }
}

/** Whether a failure shows that the resource is gone. A fault on our side does not, and nor does a server that throttles us. */
const showsAbsence = ({ cause }: Fault<unknown>): boolean => {
  // The user has set that limit, to say how slow a resource may be.
  if (Cause.isTimeoutException(cause)) return true
  if (!(cause instanceof HttpError) || cause.detail === "local") return false
  return !["request", "proxy", "auth"].includes(cause.reason) && cause.answer?.status !== 429
}

const judged = (check: Check, reverse: boolean): Probe.Probe<Judgement, never, HttpClient> => {
  const seen = ({ status, there, gone }: Found, summary: () => string): Probe.Reading<Judgement> => ({
    value: { state: (reverse ? gone : there) ? "done" : "pending", answer: localAnswer({ status }, summary) },
    summary
  })
  return {
    run: (attempt) =>
      Effect.matchEffect(check.run(attempt), {
        onSuccess: ({ value, retryAfter, summary = () => String(value.status) }) =>
          Effect.succeed({ ...seen(value, summary), retryAfter }),
        onFailure: (error) => {
          const { message } = error
          if (reverse && showsAbsence(error)) return Effect.succeed(seen(found(false), () => message))
          return Effect.fail(
            new Retryable({ message, retryAfter: error._tag === "Fatal" ? undefined : error.retryAfter })
          )
        }
      })
  }
}

/** As in wait-on, `localhost:5432` is a file's name. */
const hintAtPort = (target: string): Effect.Effect<void> =>
  /^(?!(file|tcp|socket|command):)(\[[\da-f:.]+\]|[\w.${}-]*):(\d{1,5}|\$\{\w+\})$/i.test(target)
    ? Effect.annotateLogs(Effect.logWarning(`This waits for a file of that name. For a port, write tcp:${target}`), {
        poll: target
      })
    : Effect.void

/**
 * With one request at a time and no limit on it, a request that is never answered would be the last. So it is given
 * up, and the next gets twice as long. That says nothing of the server, so it does not satisfy `reverse`.
 */
const persistent = <A, R>(probe: Probe.Probe<A, never, R>): Probe.Probe<A, never, R> => {
  let patience = 30_000
  const onTimeout = (): Retryable => {
    const message = `no answer within ${formatMillis(patience)}`
    patience *= 2
    return new Retryable({ message })
  }
  return { run: (attempt) => Effect.timeoutFail(probe.run(attempt), { duration: patience, onTimeout }) }
}

/** A command is left to its shell to fill, and a variable never becomes one. */
const resourceOf = (setup: Setup, target: string): Either.Either<Resource, Invalid> => {
  const isCommand = /^command:/i.test(target)
  return Either.flatMap(isCommand ? Either.right(target) : setup.fill("ready", target, "url"), (filled) =>
    parseResource(filled).pipe(
      Either.filterOrLeft(
        ({ kind }) => isCommand || kind !== "command",
        () => "takes a command from a variable"
      ),
      Either.mapLeft((problem) => setup.invalid("ready", `"${labelOf(target)}" ${problem}`))
    )
  )
}

export const ready: PollKind = {
  defaults: () => ({ ...readyDefaults, fixedRate: true }),
  rehearse: (probe, options) => Poller.until(probe, isDone, options),
  runners: (setup) =>
    Effect.gen(function* () {
      const { targets, options } = setup.poll
      const resources = yield* Either.all(targets.map((target) => resourceOf(setup, target)))
      const request = yield* requestOf(setup)
      const insecure = options.insecure ?? (options.cacert === undefined ? setup.host.trusting : undefined)
      return resources.map((resource, at) => ({
        identity: [resource],
        transport: { insecure, ...("unixSocket" in resource && { unixSocket: resource.unixSocket, proxy: undefined }) },
        run: (timing) => {
          // A PostgreSQL URL says for itself how much to verify.
          const tls =
            resource.kind === "endpoint" && resource.endpoint.protocol === "postgres"
              ? setup.tls
              : { ...setup.tls, insecure }
          const [check, limit] = checkOf(resource, request, options, tls)
          const probe = judged(check, options.reverse ?? false)
          const checked = Poller.until(resource.kind === "http" && limit === 0 ? persistent(probe) : probe, isDone, {
            ...timing,
            backoff: Schedule.fixedRate(options.interval ?? readyDefaults.interval),
            attemptTimeout: limit || Infinity
          })
          return resource.kind === "file" ? Effect.zipRight(hintAtPort(targets[at] ?? ""), checked) : checked
        }
      }))
    })
}
