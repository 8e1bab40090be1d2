// Polls its URLs side by side through the library, with every default, behind the command's default gate.
import { Effect, Schema } from "effect"
import { Gate, HttpProbe, Poller } from "effect-poller"
import { Transport } from "effect-poller/node"

const Job = Schema.Struct({ state: Schema.String })

const program = Effect.gen(function* () {
  const gate = yield* Gate.limits({ concurrency: 64 })
  const poll = (url) => Poller.until(HttpProbe.json(url, Job), (job) => job.state === "done", { gate })
  yield* Effect.forEach(process.argv.slice(2), poll, { concurrency: "unbounded", discard: true })
})

await Effect.runPromise(Effect.provide(program, Transport.layer()))
