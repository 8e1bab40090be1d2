/** Options that are each valid, but do not go together. */
import { type Kind, kebab } from "./option.js"
import type { Options } from "./optionTable.js"

type Key = keyof Options
type Conflict = readonly [key: Key | Kind, problem: string]

/** At most one of each group. */
const rivals: ReadonlyArray<readonly [ReadonlyArray<Key>, reason: string]> = [
  [["maxInterval", "intervalFrom", "fixedRate", "history", "paceByProgress"], "each sets the pace"],
  [["user", "tokenCommand", "oauthTokenUrl"], "each sets the Authorization header"],
  [["cursor", "nextUrl"], "each chooses the next URL"],
  [["proxy", "unixSocket"], "each chooses where to connect"]
]

const needs: ReadonlyArray<readonly [Key, Key]> = [
  ["paceByProgress", "progress"],
  ["id", "items"],
  ["key", "cert"],
  ["oauthTokenUrl", "oauthClientId"],
  ["oauthTokenUrl", "oauthClientSecret"],
  ["oauthClientId", "oauthTokenUrl"]
]

export const conflict = (poll: {
  kind: Kind
  targets: ReadonlyArray<string>
  options: Options
}): Conflict | undefined => {
  const { kind, targets, options } = poll
  const has = (key: Key): boolean => options[key] !== undefined && options[key] !== false
  for (const [group, reason] of rivals) {
    const [first, second] = group.filter(has)
    if (first && second) return [second, `cannot go with --${kebab(first)}: ${reason}`]
  }
  for (const [key, needed] of needs) if (has(key) && !has(needed)) return [key, `needs --${kebab(needed)}`]
  if (targets.length > 1 && kind === "job") return [kind, "a job has one URL"]
  if (targets.length > 1 && has("output")) return ["output", "takes the body of one target, and there are several"]
  if (has("cursor") && !targets.every((target) => target.includes("{cursor}"))) {
    return ["cursor", "needs {cursor} in the URL, as in ?since={cursor}"]
  }
  if ((options.maxInterval ?? Infinity) < (options.interval ?? 0)) {
    return ["maxInterval", "is shorter than --interval"]
  }
  return undefined
}
