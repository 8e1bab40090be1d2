/** No job is left running that the caller knows nothing of. */
import { classify, details, job } from "effect-poller/promise"
import { afterEach, beforeEach, expect, it, vi } from "vitest"
import { after, at, ending, script, steady } from "./support.js"

const steps = { submit: () => "job-7", probe: () => "running", until: (state) => state === "done" }

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

/** What happened and when, for a job whose submit is `submit`. */
const story = async (submit, options) => {
  const start = Date.now()
  const told = []
  const tell = (what) => told.push(`${Date.now() - start} ${what}`)
  const heard = (attempt) => {
    attempt.signal.addEventListener("abort", () => tell("signal"))
    return submit(attempt)
  }
  job({ ...steps, submit: heard, cancel: (id) => tell(`cancel ${id}`) }, options).catch((error) =>
    tell(error._tag ?? error)
  )
  await vi.runAllTimersAsync()
  return told
}

const abortedAt = (time) => {
  const controller = new AbortController()
  at(time, () => controller.abort("stop"))
  return { signal: controller.signal }
}
const taking = (millis) => () => after(millis, "job-7")
const obedient = ({ signal }) =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)))

it.each([
  ["an abort, soon", taking(300), () => abortedAt(100), ["100 signal", "300 cancel job-7", "300 stop"]],
  ["an abort, late", taking(3_600_000), () => abortedAt(100), ["100 signal", "5100 stop", "3600000 cancel job-7"]],
  ["an abort that it obeys", obedient, () => abortedAt(100), ["100 signal", "100 stop"]],
  ["an abort that comes after it", taking(50), () => abortedAt(100), ["100 cancel job-7", "100 stop"]],
  ["the deadline, soon", taking(300), () => ({ timeout: 100 }), ["100 signal", "300 cancel job-7", "300 TimedOut"]],
  ["the deadline, late", taking(9000), () => ({ timeout: 100 }), ["100 signal", "5100 TimedOut", "9000 cancel job-7"]],
  ["its own timeout", taking(40_000), () => ({}), ["30000 signal", "30000 Fatal", "40000 cancel job-7"]]
])("a submit that meets %s", async (_, submit, options, told) => {
  expect(await story(submit, options())).toEqual(told)
})

it("submits nothing if the abort follows the call at once", async () => {
  const controller = new AbortController()
  const submit = script("job-7")
  const running = job({ ...steps, submit, cancel: () => {} }, { signal: controller.signal })
  controller.abort("stop")
  expect([await ending(running), submit.times]).toEqual(["stop", []])
})

it("does not cancel a job that a repeated submit took up", async () => {
  const cancel = vi.fn()
  const repeated = { ...steps, submit: script(taking(40_000), "job-7"), idempotent: true, probe: () => "done", cancel }
  const running = job(repeated, steady)
  await vi.runAllTimersAsync()
  expect([await running, cancel.mock.calls]).toEqual(["done", []])
})

it("does not take a refusal for a job to cancel", async () => {
  const refused = () => after(9000, new Response(null, { status: 401 }))
  expect(await story(refused, { classify })).toEqual(["9000 Fatal"])
  expect(await story(refused, { classify, timeout: 100 })).toEqual(["100 signal", "5100 TimedOut"])
})

it("gives the handle with the error, and is resumed from it", async () => {
  const submit = script("job-7")
  const error = await ending(job({ ...steps, submit }, { timeout: 100 }))
  expect([error.handle, details(error)]).toMatchObject(["job-7", { stage: "accepted", handle: "job-7" }])
  const resumed = job({ ...steps, submit, probe: (id) => id === "job-7" && "done", resume: details(error).handle })
  expect([await ending(resumed), submit.times]).toEqual(["done", [0]])
})

it("says when a submit may have been taken", async () => {
  const error = await ending(job({ ...steps, submit: script(new Error("reset")) }))
  expect(details(error)).toMatchObject({ stage: "sent", handle: undefined })
})
