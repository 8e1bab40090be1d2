/** `poller demo`: a wait on a build server that is slow, and fails twice on the way. */
import { once } from "node:events"
import { createServer, type OutgoingHttpHeaders } from "node:http"
import * as Effect from "effect/Effect"
import { Printing } from "../../config/display.js"
import { invalid, read } from "../../config/option.js"
import { decodePoll } from "../../config/pollSpec.js"
import type { Command } from "../command.js"
import { perform } from "../perform.js"

type Reply = readonly [status: number, body: object, headers?: OutgoingHttpHeaders]

const running = (percent: number): Reply => [200, { state: "running", percent }]
const finished: Reply = [200, { state: "done", percent: 100, artifact: "app-1.4.2.tar.gz" }]
const script: ReadonlyArray<Reply> = [
  [200, { state: "queued" }],
  running(10),
  running(30),
  [503, { error: "the build server is restarting" }],
  running(55),
  [429, { error: "too many requests" }, { "retry-after": "2" }],
  running(85)
]

const buildServer = Effect.acquireRelease(
  Effect.promise(async () => {
    let turn = 0
    const server = createServer((_, response) => {
      const [status, body, headers] = script[turn++] ?? finished
      response.writeHead(status, { "content-type": "application/json", ...headers }).end(`${JSON.stringify(body)}\n`)
    })
    await once(server.listen(0, "127.0.0.1"), "listening")
    return server
  }),
  (server) => Effect.sync(() => server.close().closeAllConnections())
)

export const demo: Command = {
  usage: "[FLAGS]",
  examples: ["poller demo", "poller demo --verbose"],
  groups: { Output: { json: Printing.fields.json } },
  run: (args) =>
    Effect.gen(function* () {
      if (args.words.length > 0) return yield* invalid("demo", "takes no target")
      const { json } = yield* read(Printing, ...args.sources(Printing.fields))
      const address = (yield* buildServer).address()
      const wait = `http://127.0.0.1:${typeof address === "object" && address?.port}/builds/7`
      const until = 'body.state == "done"'
      const poll = yield* decodePoll({ wait, until, progress: "body.percent", interval: "1s" }, "local")
      yield* Effect.logInfo(`The same as: poller wait ${wait} --until '${until}' --progress body.percent --interval 1s`)
      return yield* perform({ polls: [{ poll }], limits: {}, prints: json ? "lines" : "body" })
    })
}
