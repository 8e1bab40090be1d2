/** The probe for a target of `wait` or `watch`: a URL, a command or a file. */
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as HttpProbe from "../../HttpProbe.js"
import { TooLarge } from "../../internal/faults.js"
import { Answer } from "../../internal/http/Answer.js"
import { fatal } from "../../internal/http/HttpError.js"
import { Secrets } from "../../internal/http/secrets.js"
import { describe } from "../../internal/text.js"
import * as NodeProbe from "../../node/NodeProbe.js"
import type { Probe } from "../../Probe.js"
import type { Invalid } from "../config/option.js"
import type { Rules } from "../expression/pollRules.js"
import type { Setup } from "./setup.js"
import { type Request, urlOf } from "./taskRequest.js"

export type Source = Probe<Answer, unknown, HttpClient>

const nowhere = new URL("about:blank")

/** What something other than a server said, in the shape that expressions and lines read. Status 0 is ready. */
export class LocalAnswer extends Answer {
  constructor(
    status: number,
    bytes: Uint8Array,
    private readonly summary: () => string
  ) {
    super(status, {}, bytes, nowhere, new Secrets())
  }

  override get ready(): boolean {
    return this.status === 0
  }

  override toString(): string {
    return this.summary()
  }
}

const local = (probe: Probe<NodeProbe.Output>): Source => ({
  run: (attempt) =>
    Effect.mapBoth(probe.run(attempt), {
      onSuccess: ({ value, summary = () => describe(value.text) }) => ({
        value: new LocalAnswer(value.status, value.bytes, summary),
        summary
      }),
      onFailure: (error) => (error instanceof TooLarge ? fatal("too-large", error.message) : error)
    })
})

/** A target with its variables filled in. A command is left to its shell, for which a variable is never code. */
const fillTarget = (setup: Setup, target: string): Either.Either<string, Invalid> => {
  const { kind } = setup.poll
  if (!/^(command|file):/.test(target)) return urlOf(setup, kind, target)
  if (/^\w+:\s*$/.test(target)) return Either.left(setup.invalid(kind, `${target.trim()} has nothing after it`))
  return target.startsWith("file:") ? setup.fill(kind, target, "text") : Either.right(target)
}

export const fillTargets = (setup: Setup): Either.Either<ReadonlyArray<string>, Invalid> =>
  Either.all(setup.poll.targets.map((target) => fillTarget(setup, target)))

/** Unlike `encodeURIComponent`, this takes a lone surrogate. */
const encoded = (text: string): string => encodeURIComponent(Buffer.from(text).toString())

export const sourceOf = ({ poll: { options } }: Setup, target: string, request: Request, rules: Rules): Source => {
  const limit = options.maxBody
  if (target.startsWith("command:")) return local(NodeProbe.command(target.slice(8), { maxBody: limit }))
  if (target.startsWith("file:"))
    return local(NodeProbe.file(target.replace(/^file:(\/\/(?=\/))?/, ""), { maxBody: limit }))
  const at = (cursor = options.startCursor ?? ""): string => target.replaceAll("{cursor}", encoded(cursor))
  return HttpProbe.answer(target.includes("{cursor}") ? at : target, {
    nextUrl: rules.link("nextUrl"),
    ...request
  })
}
