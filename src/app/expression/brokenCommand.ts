/** A command that fails and writes only to stderr has empty text, which is no news of the thing that it was to look at. */
import type { Expression, Outcome } from "./expression.js"
import type { Observation } from "./observation.js"
import { reads } from "./program.js"

export const complaint = "the command failed, and wrote only to stderr"

/** Whether an expression judges such a command without looking at its status. */
export const overlooksFailure = (expression: Expression, { status, stderr, text }: Observation): boolean =>
  status !== 0 && Boolean(stderr?.trim()) && text.trim() === "" && !reads(expression, "status")

const someOutputs = [
  { text: "7", body: 7, lines: [7] },
  { text: "q", body: "q", lines: ["q"] }
]

/**
 * Whether a condition that held for empty text was asking for it: it says `text == ""`, or it is false for other output,
 * as `size(text) == 0` is. One such as `text != "Pending"` only found nothing to object to.
 */
export const asksForNoText = (
  expression: Expression,
  evaluateWith: (variables: Readonly<Record<string, unknown>>) => Outcome
): boolean =>
  expression.comparesWithNoText ||
  someOutputs.map(evaluateWith).every((outcome) => outcome._tag === "Value" && outcome.value === false)
