import { join } from "node:path"
import { inspect } from "node:util"
import { Effect } from "effect"
import { HttpProbe, Poller } from "effect-poller"
import { NodeAuth, Transport } from "effect-poller/node"
import { expect, it } from "vitest"
import { scratch } from "../support/scratch.js"
import { done, reply, serve } from "../support/server.js"

it("runs once for many polls, and again after a 401", async () => {
  const log = join(scratch(), "runs")
  const auth = NodeAuth.command(`echo >>${log}; printf 'token%s\\r\\n' $(wc -l <${log})`)
  const api = await serve({
    "/": (response, { headers }) => (headers.authorization === "Bearer token2" ? done : reply(401))(response)
  })
  const poll = Poller.until(HttpProbe.status(api.url(), { auth }), () => true)
  const polls = Effect.all([poll, poll, poll], { concurrency: "unbounded" })
  expect(await Effect.runPromise(Effect.provide(polls, Transport.layer()))).toEqual([200, 200, 200])
  expect(new Set(api.requests.map(({ headers }) => headers.authorization))).toEqual(
    new Set(["Bearer token1", "Bearer token2"])
  )
})

it.each([
  ["echo s3cret; echo 'please log in' >&2; exit 1", "Retryable", "exit code 1: please log in"],
  ["set -x; echo s3cret; false", "Retryable", "echo <redacted>"],
  ["echo 'refused s3cret0123456789abcdefghijklmn' >&2; false", "Retryable", "refused <redacted>"],
  ["./no-such-program s3cret", "Fatal", "exit code 127"],
  ["true", "Fatal", "the token is empty"],
  ["echo s3cret; echo X-Other: s3cret", "Fatal", "not one word"],
  ["yes s3cret", "Fatal", "larger than the limit"]
])("%s is %s, and shows no token", async (line, tag, reason) => {
  const error = await Effect.runPromise(Effect.flip(NodeAuth.command(line).header))
  expect(error).toMatchObject({ _tag: tag, message: expect.stringContaining(reason) })
  expect(inspect(error, { depth: null })).not.toContain("s3cret")
})
