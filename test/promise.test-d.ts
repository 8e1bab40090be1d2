import { details, httpJob, job, TimedOut, until, watch } from "effect-poller/promise"
import { expectTypeOf } from "vitest"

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
