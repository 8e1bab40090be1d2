/** What the API takes and gives. */
import * as HttpApiSchema from "@effect/platform/HttpApiSchema"
import * as Schema from "effect/Schema"
import { oneOf } from "../../config/optionValues.js"

import { states } from "../storage/format.js"

const State = oneOf(...states)

export const idRule = "must be 1 to 100 characters, with no slash or control character, and not only dots"

export const Id = Schema.String.pipe(Schema.pattern(/^(?!\.+$)[^/\p{C}]{1,100}$/u, { message: () => idRule }))

const time = (description: string) =>
  Schema.String.annotations({ jsonSchema: { type: "string", format: "date-time", description } })

export const Status = Schema.Struct({
  id: Schema.String,
  state: State,
  kind: Schema.String,
  target: Schema.String.annotations({ description: "With its password and query values masked." }),
  source: Schema.Literal("api", "file"),
  attempts: Schema.Int,
  retries: Schema.Int,
  status: Schema.optional(Schema.Int.annotations({ description: "Of the last answer." })),
  error: Schema.optional(Schema.String.annotations({ description: "Why the last attempt, or the poll, failed." })),
  createdAt: time("When it was stored."),
  deadlineAt: Schema.optional(time("Absent if it has no limit, or has not started.")),
  nextAt: Schema.optional(time("When the next attempt is due.")),
  endedAt: Schema.optional(time("When it ended."))
}).annotations({ identifier: "Status" })

export const Detail = Schema.Struct({
  ...Status.fields,
  recent: Schema.Array(Schema.Struct({ at: time("When it started."), tookMs: Schema.Int, failed: Schema.Boolean })),
  last: Schema.optional(Schema.Object.annotations({ description: "The latest line, until there is a result." })),
  result: Schema.optional(Schema.Object.annotations({ description: "The result line." }))
}).annotations({ identifier: "Detail" })

export const List = Schema.Struct({
  polls: Schema.Array(Status),
  next: Schema.optional(
    Schema.String.annotations({ description: "The next page's `after`, unless this is the last." })
  ),
  counts: Schema.partial(Schema.Record({ key: State, value: Schema.Int }))
})

const pageSize = { message: () => ({ message: "must be a whole number from 1 to 1000", override: true }) }

export const Page = Schema.Struct({
  limit: Schema.optionalWith(Schema.NumberFromString.pipe(Schema.int(), Schema.between(1, 1000, pageSize)), {
    default: () => 100
  }),
  after: Schema.optional(Schema.String.pipe(Schema.pattern(/^\P{C}*$/u, { message: () => "must be a poll's id" }))),
  state: Schema.optional(State)
})

export const Change = Schema.Struct({ paused: Schema.Boolean })

/** Every refusal has this shape. */
export interface Problem<Code extends number = number> {
  readonly code: Code
  readonly error: string
}

export const Problem = <const Code extends number>(code: Code, description: string): Schema.Schema<Problem<Code>> =>
  Schema.Struct({ code: Schema.Literal(code), error: Schema.String }).annotations(
    HttpApiSchema.annotations({ status: code, description })
  )

export const problem = <const Code extends number>(code: Code, error: string): Problem<Code> => ({ code, error })
