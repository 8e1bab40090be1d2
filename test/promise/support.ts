import { expect, vi } from "vitest"

export const steady = { backoff: { jitter: "none" } }
export const never = () => new Promise(() => {})

/** A probe that gives its steps in order and repeats the last. It throws errors, and calls functions. */
export const script = (...steps) => {
  const start = timers().now
  const read = (attempt) => {
    read.times.push(timers().now - start)
    read.signal = attempt.signal
    const step = steps[Math.min(read.times.length, steps.length) - 1]
    if (step instanceof Error) throw step
    return typeof step === "function" ? step(attempt) : Promise.resolve(step)
  }
  return Object.assign(read, { times: [] })
}
const timers = () => setTimeout.clock

/** Runs the timers out, and gives the value or the error. Nothing may be left that could fire later. */
export const ending = async (promise) => {
  const ended = promise.catch((error) => error).then((result) => [result, vi.getTimerCount()])
  await vi.runAllTimersAsync()
  const [result, left] = await ended
  expect(left).toBe(0)
  return result
}

export const collect = async (readings) => {
  const all = []
  for await (const reading of readings) all.push(reading)
  return all
}

/** Calls `f` at that many milliseconds from now. */
export const at = (millis, f) => void setTimeout(f, millis)

/** A promise of `value` in that many milliseconds. */
export const after = (millis, value) => new Promise((resolve) => setTimeout(resolve, millis, value))

/** A store that shows its text. */
export const memoryStore = (text) => {
  const store = {
    text,
    load: () => store.text,
    save: (text) => Object.assign(store, { text }),
    clear: () => Object.assign(store, { text: undefined })
  }
  return store
}
