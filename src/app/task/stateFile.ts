/** `--state FILE`: one poll's checkpoint, with none of the user's secrets in it. */
import { createHash } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Record from "effect/Record"
import type { Scope } from "effect/Scope"
import type { Checkpoint, Store } from "../../Checkpoint.js"
import { Secrets } from "../../internal/http/secrets.js"
import * as NodeCheckpoint from "../../node/NodeCheckpoint.js"
import type { Invalid } from "../config/option.js"
import type { Runner } from "./kind.js"
import type { Setup } from "./setup.js"

/** A new password, or a new value of a variable such as `TOKEN`, does not make it another poll. */
const fingerprint = ({ poll, variables }: Setup, { identity }: Runner): string => {
  const secrets = new Secrets()
  for (const [name, value] of variables.used) secrets.add(name, value)
  const [target, ...rest] = identity
  const hash = createHash("sha256").update(`${poll.kind} ${secrets.data(String(target).replace(/\/\/[^/?#]*@/, "//"))}`)
  for (const part of rest) hash.update("\0").update(part instanceof Uint8Array ? part : String(part ?? ""))
  return hash.digest("hex")
}

/** Changes the URLs in a checkpoint: a job's, and the cursor unless it is a feed's own. */
const mapUrls = (checkpoint: Checkpoint, setup: Setup, change: (url: string) => string): Checkpoint => {
  const { cursor, operation } = checkpoint
  const handle = operation?.handle
  const part = (value: unknown): unknown => (typeof value === "string" && /[/?]/.test(value) ? change(value) : value)
  return {
    ...checkpoint,
    cursor: cursor && setup.poll.options.cursor === undefined ? change(cursor) : cursor,
    operation: operation && { ...operation, handle: Predicate.isRecord(handle) ? Record.map(handle, part) : handle }
  }
}

/** Each target after the first has a file of its own, named `FILE.1` and so on. */
export const storeOf = (
  setup: Setup,
  path: string,
  runner: Runner,
  index: number
): Effect.Effect<Store, Invalid, Scope> => {
  const file = NodeCheckpoint.file(index === 0 ? path : `${path}.${index}`, { identity: fingerprint(setup, runner) })
  // A relative link keeps any secret in our URL's path. No parsed URL holds `<`, so a server cannot forge a mark.
  const marks = [...setup.variables.used]
    .filter(([, value]) => value.length > 3)
    .map(([name, value]) => [value, `<${name}>`] as const)
  const hide = (url: string): string => marks.reduce((text, [value, mark]) => text.replaceAll(value, mark), url)
  const reveal = (url: string): string =>
    marks.reduceRight((text, [value, mark]) => text.replaceAll(mark, () => value), url)
  return Effect.map(setup.check("state", file), (store) => ({
    ...store,
    load: Effect.map(
      store.load,
      Option.map((saved) => mapUrls(saved, setup, reveal))
    ),
    save: (checkpoint) => store.save(mapUrls(checkpoint, setup, hide))
  }))
}
