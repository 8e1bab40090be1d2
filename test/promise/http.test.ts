import { details, Fatal, httpJob, Rejected, until } from "effect-poller/promise"
import { expect, it } from "vitest"
import { done, hang, reply, running, serve } from "../support/server.js"

const quick = { interval: 5, backoff: { base: 5 } }
const accepted = reply(202, "", { "operation-location": "/status" })

it("follows a job by the conventions, over fetch, to a plain answer", async () => {
  const server = await serve({
    "/jobs": accepted,
    "/status": [
      reply(200, { status: "Running" }),
      reply(503),
      reply(200, { status: "Succeeded", resourceLocation: "/result" })
    ],
    "/result": reply(200, { rows: 3 })
  })
  const heard = []
  const request = { body: '{"format":"csv"}', headers: { authorization: "Bearer t0ken" } }
  const answer = await httpJob(server.url("/jobs"), request, {
    ...quick,
    onReading: ({ json }) => heard.push(json),
    onFailure: (error) => heard.push(error.answer.status)
  })
  expect(answer).toMatchObject({ status: 200, text: '{"rows":3}', json: { rows: 3 } })
  expect(heard.slice(0, 2)).toEqual([{ status: "Running" }, 503])
  expect(server.to("/jobs")).toMatchObject([{ method: "POST", ...request }])
})

it("follows a job by the caller's rules, which read plain JSON", async () => {
  const server = await serve({ "/jobs": reply(200, { id: 7 }), "/jobs/7": [running, done], "/done": reply(200, "a,b") })
  const rules = {
    pollUrl: ({ json }) => `/jobs/${json.id}`,
    until: ({ json }) => json?.state === "done",
    resultUrl: ({ json }) => `/${json.state}`
  }
  expect(await httpJob(server.url("/jobs"), rules, quick)).toMatchObject({ text: "a,b", json: undefined })
})

it("rejects with the answer that said that the job failed", async () => {
  const server = await serve({ "/jobs": accepted, "/status": reply(200, { status: "Failed" }) })
  const error = await httpJob(server.url("/jobs"), {}, quick).catch((error) => error)
  expect(error).toBeInstanceOf(Rejected)
  expect(details(error).lastReading.json).toEqual({ status: "Failed" })
})

it("rejects a bad URL as Fatal", () => expect(httpJob("nowhere")).rejects.toBeInstanceOf(Fatal))

it.each([
  ["httpJob", (url, signal) => httpJob(url, {}, { signal })],
  ["until", (url, signal) => until((attempt) => fetch(url, { signal: attempt.signal }), { signal })]
])("%s sends nothing on an aborted signal, and an abort closes the connection", async (_, poll) => {
  const server = await serve({ "*": hang })
  await expect(poll(server.url("/early"), AbortSignal.abort("stop"))).rejects.toBe("stop")
  const controller = new AbortController()
  const polling = poll(server.url("/late"), controller.signal)
  await expect.poll(() => server.requests.map(({ path }) => path)).toEqual(["/late"])
  controller.abort("stop")
  await expect(polling).rejects.toBe("stop")
  await expect.poll(() => server.requests[0].socket.destroyed).toBe(true)
})

it("says what is wrong with an object as a body", async () => {
  const api = await serve({})
  await expect(httpJob(api.url(), { body: { format: "csv" } })).rejects.toThrow(/must be text or bytes/)
  expect(api.requests).toEqual([])
})
