import {
  type Answer,
  batched,
  classify,
  details,
  http,
  httpJob,
  isPollError,
  job,
  limits,
  stream,
  TimedOut,
  until,
  watch
} from "effect-poller/promise"
import { expectTypeOf } from "vitest"
import { z } from "zod"

type Done = { state: "done"; url: string }
type Build = { state: "running"; percent: number } | Done
declare const getBuild: (id?: number, signal?: AbortSignal) => Promise<Build>
declare const find: () => string | undefined

// Without a condition, the falsy readings drop out.
expectTypeOf(until(find)).toEqualTypeOf<Promise<string>>()
expectTypeOf(until(async () => find() !== undefined, { interval: 20 })).toEqualTypeOf<Promise<true>>()

// A condition narrows where it can, and the options know the reading.
const built = until(
  ({ signal }) => getBuild(7, signal),
  (build) => build.state === "done",
  { interval: (build) => (build.state === "running" ? build.percent : "1 second") }
)
expectTypeOf(built).toEqualTypeOf<Promise<Done>>()
expectTypeOf(until(find, (path) => path?.length === 3)).toEqualTypeOf<Promise<string | undefined>>()

// @ts-expect-error: a condition is not async
until(find, async () => true)
// @ts-expect-error: not a duration
until(find, { timeout: "10m" })

for await (const build of watch(() => getBuild())) expectTypeOf(build).toEqualTypeOf<Build>()

const status = job({ submit: async () => 7, probe: (id) => getBuild(id), until: (build) => build.state === "done" })
expectTypeOf(status).toEqualTypeOf<Promise<Done>>()
const result = job({
  submit: ({ key }) => key.length,
  probe: (id, { signal }) => getBuild(id, signal),
  until: (build) => build.state === "done",
  result: async (build, id) => `${id} ${build.url}`
})
expectTypeOf(result).toEqualTypeOf<Promise<string>>()

expectTypeOf((await httpJob("/jobs", { until: ({ status }) => status === 200 })).json).toBeUnknown()

declare const error: unknown
if (error instanceof TimedOut) expectTypeOf(details(error).elapsed).toBeNumber()

// @ts-expect-error: without `result`, a job gives its status, whatever the caller expects
export const count: number = await job({ submit: () => 7, probe: (id) => getBuild(id), until: () => true })

// An answer's JSON is unchecked without a schema, and typed by one.
const gate = limits({ rate: { limit: 10, per: 1000 } })
await until(http("/builds/7"), (answer) => answer.json.state === "done", { gate, pauseWhenHidden: true })
const typed = http("/builds/7", z.object({ percent: z.number() }), { cookies: true })
const stall = { after: "1 minute", by: (answer: Answer<{ percent: number }>) => answer.json.percent } as const
expectTypeOf(until(typed, { stall, deadline: new Date() })).toEqualTypeOf<Promise<Answer<{ percent: number }>>>()
// @ts-expect-error: the schema has no such field
until(typed, ({ json }) => json.state === "done")

// A ready-made probe stands wherever a function does, and a function may give one.
const buildOf = batched(
  async (ids: Array<number>) => new Map(ids.map((id): [number, Build] => [id, { state: "done", url: "" }])),
  { gate, classify }
)
expectTypeOf(until(buildOf(7), (build) => build.state === "done")).toEqualTypeOf<Promise<Done>>()
expectTypeOf(until(async () => buildOf(7))).toEqualTypeOf<Promise<Build>>()
expectTypeOf(job({ submit: () => 7, probe: buildOf, until: (build) => build.state === "done" })).toEqualTypeOf<
  Promise<Done>
>()
for await (const build of stream(buildOf(7), (build) => build.state === "done"))
  expectTypeOf(build).toEqualTypeOf<Build>()
// @ts-expect-error: an id is a number
buildOf("7")

until(find, {
  stall: { after: 1000, by: (path) => path?.length },
  wake: (wake) => {
    addEventListener("focus", wake)
    return () => removeEventListener("focus", wake)
  },
  store: {
    load: () => localStorage.getItem("poll"),
    save: (text) => localStorage.setItem("poll", text),
    clear: () => localStorage.removeItem("poll")
  }
})
// @ts-expect-error: a subscription gives the way to end it
until(find, { wake: (wake) => addEventListener("focus", wake) })
// @ts-expect-error: the handle is a number
job({ submit: () => 7, probe: (id) => getBuild(id), until: () => true, resume: "7" })

if (isPollError(error)) await httpJob("/jobs", { resume: details(error).handle })
