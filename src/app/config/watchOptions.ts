/** The options that only a watch takes. */
import { expression } from "./declare.js"
import type { Notation, Values } from "./notation.js"
import { option } from "./option.js"
import * as Value from "./optionValues.js"

const feed = {
  changes: option(Value.Switch, { in: ["watch"], help: "Print a reading only if it differs from the last." }),
  items: expression("Print the items of this list instead of readings.", ["watch"]),
  id: expression("Drop items whose id, over `item`, has been seen.", ["watch"]),
  cursor: expression("What replaces {cursor} in the URL. Also sees `cursor` and the last `item`.", ["watch"]),
  startCursor: option(Value.Text, { value: "TEXT", in: ["watch"], help: "The first cursor. Default: empty." })
}

/** By their headings in the help. */
export const watchGroups = { "Changes and feeds": feed }

export const watchOptions = { ...feed }

/** The options of other tables that a watch's own can conflict with. */
interface Shared {
  readonly nextUrl?: string | undefined
}

export const watchNotation: Notation<Values<typeof watchOptions> & Shared> = {
  description: "Poll this for a duration.",
  // A timeout that is meant for waits must not end a watch.
  notInherited: ["timeout"],
  conflict: ({ items, id, cursor, nextUrl }, targets) => {
    if (id !== undefined && items === undefined) return ["id", "needs --items"]
    if (cursor === undefined) return undefined
    if (nextUrl !== undefined) return ["nextUrl", "cannot go with --cursor: each chooses the next URL"]
    return targets.every((target) => target.includes("{cursor}"))
      ? undefined
      : ["cursor", "needs {cursor} in the URL, as in ?since={cursor}"]
  }
}
