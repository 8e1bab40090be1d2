// Each polls its URLs side by side, 1 ms apart, until the state is "done", with a deadline and a request timeout.
const [name, ...urls] = process.argv.slice(2)
const isDone = (body) => body.state === "done"
const fetched = async (url) => (await fetch(url, { signal: AbortSignal.timeout(30_000) })).json()

const library = async (version) => {
  const { Effect, HttpProbe, Poller, Schema, Transport } = await (await import("./builds.mjs")).load(version)
  const Job = Schema.Struct({ state: Schema.String })
  const poll = (url) => Poller.until(HttpProbe.json(url, Job), isDone, { pace: 1 })
  await Effect.runPromise(Effect.provide(Effect.forEach(urls, poll, { concurrency: "unbounded" }), Transport.layer()))
}

const contestants = {
  "p-wait-for": async () => {
    const { default: waitFor } = await import("p-wait-for")
    await Promise.all(
      urls.map((url) => waitFor(async () => isDone(await fetched(url)), { interval: 1, timeout: 600_000 }))
    )
  },

  cockatiel: async () => {
    const { ConstantBackoff, handleAll, retry, TimeoutStrategy, timeout, wrap } = await import("cockatiel")
    const pending = handleAll.orWhenResult((body) => !isDone(body))
    const limit = (millis) => timeout(millis, TimeoutStrategy.Cooperative)
    const policy = wrap(retry(pending, { maxAttempts: Infinity, backoff: new ConstantBackoff(1) }), limit(30_000))
    const deadline = AbortSignal.timeout(600_000)
    await Promise.all(
      urls.map((url) => policy.execute(async ({ signal }) => (await fetch(url, { signal })).json(), deadline))
    )
  },

  effect: async () => {
    const { Effect, Schedule, Schema } = await import("effect")
    const { HttpClient, HttpClientResponse } = await import("@effect/platform")
    const { layerUndici } = await import("@effect/platform-node/NodeHttpClient")
    const decode = HttpClientResponse.schemaBodyJson(Schema.Struct({ state: Schema.String }))
    const poll = (url) =>
      HttpClient.get(url).pipe(
        Effect.flatMap(decode),
        Effect.timeout("30 seconds"),
        Effect.retry(Schedule.jittered(Schedule.exponential("1 second"))),
        Effect.repeat({ schedule: Schedule.spaced(1), until: isDone }),
        Effect.timeout("10 minutes")
      )
    await Effect.runPromise(Effect.provide(Effect.forEach(urls, poll, { concurrency: "unbounded" }), layerUndici))
  },

  library: () => library(3),

  "library-v4": () => library(4),

  // The floor: no deadline, no backoff and no errors.
  undici: async () => {
    const { request } = await import("undici")
    const { setTimeout: sleep } = await import("node:timers/promises")
    await Promise.all(
      urls.map(async (url) => {
        while (!isDone(await (await request(url)).body.json())) await sleep(1)
      })
    )
  }
}

await contestants[name]()
process.exit()
