/** Tells people on stderr how a poll is going. */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Event } from "../../../Event.js"
import { type Judgement, type Observation, same } from "../../expression/observation.js"
import { aboutFailure } from "../../task/advice.js"
import type { Task } from "../../task/prepare.js"
import { Showing } from "./log.js"

type Listener = (event: Event<Judgement>) => Effect.Effect<void>

/** A watch has its readings on stdout, so only its failures and recoveries are news. */
const changes = ({ kind, rules }: Task, title: string, every: boolean): Listener => {
  let last: Observation | undefined
  let said: string | undefined
  const tell = (text: string, { id, attempts }: Event): Effect.Effect<void> => {
    if (text === said && !every) return Effect.void
    said = text
    return Effect.annotateLogs(Effect.logInfo(`attempt ${attempts}: ${text}`), { poll: title, id, attempt: attempts })
  }
  return (event) => {
    if (event._tag === "Failure") {
      last = undefined
      // The loop's own debug log has each failure.
      return every ? Effect.void : tell(`failed: ${aboutFailure(event.error)}`, event)
    }
    if (event._tag !== "Reading") return Effect.void
    const { state, answer } = event.value
    const old = last ? kind.streams || same(last, answer) : kind.streams && said === undefined
    last = answer
    if (!every && (old || state !== "pending")) return Effect.void
    const progress = rules.progress(answer)
    return tell(typeof progress === "number" ? `${Math.floor(progress)}%` : (progress ?? answer.toString()), event)
  }
}

/** Gives each task's listener, if anything is to be shown. */
export const progress: Effect.Effect<(task: Task, title: string) => Listener | undefined, never, Scope> = Effect.gen(
  function* () {
    const showing = yield* Showing
    if (showing === "none") return () => undefined
    if (showing !== "live") return (task: Task, title: string): Listener => changes(task, title, showing === "every")
    const add = yield* (yield* Effect.promise(() => import("./liveLines.js"))).board
    return (task: Task, title: string): Listener => {
      const hear = add(task, title)
      return (event) => Effect.sync(() => hear(event))
    }
  }
)
