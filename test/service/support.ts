import { setTimeout as sleep } from "node:timers/promises"
import { createParser } from "eventsource-parser"
import { expect, onTestFinished } from "vitest"
import { start } from "../support/command.js"
import { scratch } from "../support/scratch.js"
import { reply } from "../support/server.js"

export const untilDone = { until: 'body.state == "done"', interval: "20ms" }

/** Starts `poller serve` on a free port. `again` starts it once more in the same folder. */
export const service = async (args = [], { env = {}, cwd = scratch() } = {}) => {
  const process = start(["serve", "--listen", "127.0.0.1:0", args], { env, cwd })
  await expect.poll(() => process.output.stderr).toMatch(/Listening on http:\S+\d/)
  const [, origin] = /Listening on (http:\S+\d)/.exec(process.output.stderr)
  const token = env.POLLER_API_TOKEN ? { authorization: `Bearer ${env.POLLER_API_TOKEN}` } : {}

  const call = async (method, path, json, headers) => {
    const body = typeof json === "string" ? json : JSON.stringify(json)
    const response = await fetch(origin + path, { method, body, headers: { ...token, ...headers } })
    const text = await response.text()
    const isJson = response.headers.get("content-type")?.includes("json")
    return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined }
  }
  const add = async (id, poll) => {
    const answer = await call("PUT", `/polls/${encodeURIComponent(id)}`, poll)
    expect(answer.status, answer.text).toBe(201)
    return answer.body
  }
  const get = async (id) => (await call("GET", `/polls/${encodeURIComponent(id)}`)).body
  const reaches = async (id, state) => {
    await expect.poll(() => get(id)).toMatchObject({ state })
    return get(id)
  }
  /** `seen` fills with each event's line and id, until `ended`. */
  const events = async (id, lastId) => {
    const stop = new AbortController()
    onTestFinished(() => stop.abort())
    const headers = { ...token, ...(lastId && { "last-event-id": lastId }) }
    const response = await fetch(`${origin}/polls/${id}/events`, { headers, signal: stop.signal })
    const seen = []
    const parser = createParser({ onEvent: ({ id, data }) => seen.push({ ...JSON.parse(data), id }) })
    const sink = new WritableStream({ write: (text) => parser.feed(text) })
    const read = response.body?.pipeThrough(new TextDecoderStream()).pipeTo(sink)
    return { response, seen, ended: Promise.allSettled([read]).then(() => seen) }
  }
  return { ...process, cwd, origin, call, add, get, reaches, events, again: () => service(args, { env, cwd }) }
}

/** Waits until a count has stood still for long enough to show that polls every 20 ms have stopped. */
export const settles = async (count) => {
  for (let tries = 0; tries < 30; tries++) {
    const before = count()
    await sleep(500)
    if (count() === before) return before
  }
  throw new Error("it kept growing")
}

/** Routes for any number of jobs, each known by `?n=`. They stay pending until `state.finished`. */
export const jobs = (state) => ({
  "/start": (response, { query }) => reply(202, "", { location: `/op?n=${query.get("n")}` })(response),
  "/op": (response) => (state.finished ? reply(200, { status: "succeeded" }) : reply(202))(response)
})

/** A route with one item to a page, numbered from 1, and the poll that reads it. */
export const feed = (response, { query }) => {
  const id = Number(query.get("since")) + 1
  reply(200, { events: [{ id }], next: String(id) })(response)
}
export const feedPoll = (api) => ({ watch: api.url("/feed?since={cursor}"), items: "body.events", cursor: "body.next" })
