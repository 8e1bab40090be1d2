/** A poll's expressions, and what they make of an answer. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { stringifyJson } from "../../internal/http/body/json.js"
import { snippet } from "../../internal/text.js"
import { type Invalid, invalid, kebab } from "../config/option.js"
import type { Poll } from "../config/pollSpec.js"
import type { Expression, Outcome, Scope } from "./expression.js"
import { type Judgement, type Misreading, notJson, type Observation, unusable } from "./observation.js"

const seen = ["status", "headers", "text", "body"]

const declared: ReadonlyArray<readonly [Name, variables: ReadonlyArray<string>, expected?: "bool"]> = [
  ["until", seen, "bool"],
  ["failIf", seen, "bool"],
  ["successIf", seen, "bool"],
  ["progress", seen],
  ["print", seen],
  ["intervalFrom", seen],
  ["nextUrl", seen],
  ["pollUrl", seen],
  ["resultUrl", seen],
  ["items", seen],
  ["id", [...seen, "item"]],
  ["cursor", [...seen, "item", "cursor"]]
]

type Condition = "until" | "failIf" | "successIf"
type Name =
  Condition | "print" | "progress" | "intervalFrom" | "nextUrl" | "pollUrl" | "resultUrl" | "items" | "id" | "cursor"
type Extra = Pick<Scope, "item" | "cursor">
type Read<A> = Either.Either<A, Misreading>

const unparsed = Symbol.for("effect-poller/notJson")

/** The text is decoded, and parsed, only if an expression reads it. */
class View implements Scope {
  readonly item: unknown
  readonly cursor: unknown

  constructor(
    private readonly answer: Observation,
    extra: Extra | undefined
  ) {
    this.item = extra?.item
    this.cursor = extra?.cursor
  }

  get status(): number {
    return this.answer.status
  }
  get headers(): Scope["headers"] {
    return this.answer.headers ?? {}
  }
  get text(): string {
    return this.answer.text
  }
  get body(): unknown {
    return Either.getOrElse(this.answer.json, () => unparsed)
  }
}

const wrong = (name: Name, answer: Observation, problem: string): Read<never> =>
  Either.left(unusable(answer, `--${kebab(name)} ${answer.line(problem)} (${answer})`))

export class Rules {
  private constructor(private readonly expressions: ReadonlyMap<Name, Expression>) {}

  /** The expression language is loaded only if a poll uses it. */
  static compile(poll: Poll): Effect.Effect<Rules, Invalid> {
    return Effect.gen(function* () {
      const expressions = new Map<Name, Expression>()
      for (const [name, variables, expected] of declared) {
        const source = poll.options[name]
        if (source === undefined) continue
        const { compile } = yield* Effect.promise(() => import("./expression.js"))
        expressions.set(
          name,
          yield* Either.mapLeft(compile(source, variables, expected), (why) => invalid(poll.where(name), why))
        )
      }
      return new Rules(expressions)
    })
  }

  has(name: Name): boolean {
    return this.expressions.has(name)
  }

  /** Undefined if there is no such expression, or its value is missing or null. */
  value(name: Name, answer: Observation, extra?: Extra): Read<unknown> {
    const outcome = this.outcome(name, answer, extra)
    if (outcome === undefined || outcome._tag === "Missing") return Either.right(undefined)
    if (outcome._tag === "Value") return Either.right(outcome.value ?? undefined)
    return outcome._tag === "NotJson" ? Either.left(notJson(answer)) : wrong(name, answer, `failed: ${outcome.message}`)
  }

  holds(name: Condition, answer: Observation): Read<boolean> {
    return Either.map(this.value(name, answer), Boolean)
  }

  /** A URL or a cursor. A number keeps every digit. */
  text(name: Name, answer: Observation, extra?: Extra): Read<string | undefined> {
    return Either.flatMap(this.value(name, answer, extra), (value) => {
      if (value === undefined || typeof value === "string") return Either.right(value)
      if (typeof value === "number" || typeof value === "bigint") return Either.right(String(value))
      return wrong(name, answer, `must give text or a number, but gave ${stringifyJson(value)}`)
    })
  }

  items(answer: Observation): Read<ReadonlyArray<unknown>> {
    return Either.flatMap(this.value("items", answer), (value = []) =>
      Array.isArray(value)
        ? Either.right(value)
        : wrong("items", answer, `must give a list, but gave ${stringifyJson(value)}`)
    )
  }

  /** `done` is the verdict of a poll with no `--until`. */
  judge(answer: Observation, done: boolean): Read<Judgement> {
    const state = (state: Judgement["state"]): Judgement => ({ state, answer })
    return Either.flatMap(this.holds("failIf", answer), (failed) => {
      if (failed) return Either.right(state("failed"))
      return Either.flatMap(this.has("until") ? this.holds("until", answer) : Either.right(done), (done) => {
        // The pace reads its expression again later, when it can no longer fail the attempt.
        if (!done) return Either.map(this.value("intervalFrom", answer), () => state("pending"))
        if (!this.has("successIf")) return Either.right(state("done"))
        return Either.map(this.holds("successIf", answer), (success) => state(success ? "done" : "failed"))
      })
    })
  }

  /** The pause that the answer asks for, in milliseconds. */
  pause(answer: Observation): number | undefined {
    const seconds = Number(Either.getOrUndefined(this.text("intervalFrom", answer)))
    return seconds > 0 && seconds < Infinity ? seconds * 1000 : undefined
  }

  /** A percentage, or a printable line. */
  progress(answer: Observation): number | string | undefined {
    const text = Either.getOrUndefined(this.text("progress", answer))
    if (text === undefined) return undefined
    return /^\s*-?[\d.]+(e-\d+)?\s*%?\s*$/.test(text) && Number.parseFloat(text) >= 0
      ? Number.parseFloat(text)
      : answer.line(text)
  }

  /** Which condition kept this answer from being a success. A job that its status words have `rejected` says so itself. */
  why(answer: Observation, rejected: boolean): string | undefined {
    for (const name of ["failIf", "until", "successIf"] as const) {
      const outcome = this.outcome(name, answer)
      const held = outcome?._tag === "Value" && outcome.value === true
      if (outcome === undefined || held !== (name === "failIf")) continue
      if (rejected && name === "until") return undefined
      const missing = outcome._tag === "Missing" ? `, as ${snippet(outcome.what)} is missing` : ""
      const source = answer.line(this.expressions.get(name)?.source ?? "")
      return `--${kebab(name)} '${source}' ${held ? "held" : "did not hold"}${missing}`
    }
    return undefined
  }

  private outcome(name: Name, answer: Observation, extra?: Extra): Outcome | undefined {
    return this.expressions.get(name)?.evaluate(new View(answer, extra))
  }
}
