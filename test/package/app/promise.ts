import { details, httpJob, TimedOut, until, watch } from "effect-poller/promise"

export default async (origin: string): Promise<ReadonlyArray<unknown>> => {
  const options = { interval: 5, backoff: { base: 5 } }
  const build = await until(
    async ({ signal }): Promise<{ state: string }> => (await fetch(`${origin}/build`, { signal })).json(),
    (build) => build.state === "done",
    options
  )
  const numbers: Array<number> = []
  for await (const number of watch(({ number }) => number, options)) if (numbers.push(number) === 3) break
  const { json } = await httpJob(`${origin}/jobs`, { body: "{}" }, options)
  const error = await until(() => false, { timeout: 20 }).catch((error: unknown) => error)
  return [build, numbers, json, error instanceof TimedOut && typeof details(error).elapsed]
}
