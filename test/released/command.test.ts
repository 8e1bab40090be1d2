/** A script written against the release still runs: its flags, keys, exit codes and JSON fields are all there. */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { poller, start } from "../support/command.js"
import { done, hang, reply, serve } from "../support/server.js"
import { flags, keys } from "./0.1.0/command.json"

// A flag is kept as `-X|--request=`, where `=` says that it takes a value.
it.each(Object.entries(flags))("takes every released flag of %s", async (command, released) => {
  const args = released.split(" ").flatMap((flag) => {
    const value = flag.endsWith("=") ? ["1"] : []
    return flag.match(/-[\w-]+/g).flatMap((name) => [name, ...value])
  })
  // The flags are read, and an unknown one refused, before `--help` is obeyed.
  const { code, stdout, stderr } = await poller([command, args])
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" })
  for (const [, short, long] of released.matchAll(/(-\w)\|([\w-]+)/g))
    expect(stdout).not.toMatch(RegExp(`${short}, (?!${long})`))
})

it("refuses an unknown flag even with --help, which the test above relies on", async () => {
  expect((await poller(["wait", "--help", "--no-such-flag"])).code).toBe(2)
})

it("has every released key in polls.schema.json", () => {
  const schema = JSON.parse(readFileSync(join(import.meta.dirname, "../../polls.schema.json"), "utf8"))
  const { limits, polls } = schema.properties
  const today = { file: schema, defaults: schema.$defs.Options, limits, poll: polls.additionalProperties }
  for (const [part, released] of Object.entries(keys)) {
    expect(Object.keys(today[part].properties)).toEqual(expect.arrayContaining(released.split(" ")))
  }
})

const result = (outcome, target) => ({
  type: "result",
  target,
  outcome,
  attempts: 1,
  retries: expect.any(Number),
  elapsedMs: expect.any(Number)
})

it.each([
  [0, "done", done, [], { status: 200, body: { state: "done" } }],
  [1, "rejected", done, ["--fail-if", "true"], { status: 200, error: expect.any(String) }],
  [3, "fatal", reply(404), [], { error: expect.any(String) }],
  [4, "exhausted", reply(503), ["--max-retries", 0], { error: expect.any(String) }],
  [124, "timeout", hang, ["--timeout", "200ms"], { attempts: expect.any(Number), error: expect.any(String) }]
])("exits with %i and a result line when the outcome is %s", async (code, outcome, answer, args, fields) => {
  const { url } = await serve({ "/": answer })
  const ended = await poller(["wait", url(), "--json", args])
  expect([ended.code, ended.lines()]).toMatchObject([code, [{ ...result(outcome, url()), ...fields }]])
})

it.each([
  [130, "SIGINT"],
  [143, "SIGTERM"]
])("exits with %i on %s", async (code, signal) => {
  const { url, requests } = await serve({ "/": hang })
  const command = start(["wait", url(), "--json"])
  await expect.poll(() => requests).toHaveLength(1)
  const ended = await command.kill(signal)
  expect([ended.code, ended.lines()]).toMatchObject([code, [{ type: "result", outcome: "interrupted" }]])
})
