import { expect, it } from "vitest"
import { onFullDisk, start } from "../support/command.js"
import { scratch } from "../support/scratch.js"
import { done, reply, serve } from "../support/server.js"

it("exits 3 from any command whose output was cut short", async () => {
  const api = await serve({ "/": done })
  const [help, ready] = await Promise.all([
    onFullDisk(["wait", "--help"], scratch(), 512),
    onFullDisk(["ready", api.url(), "--json", "--", "sh", "-c", "exit 9"], scratch(), 0)
  ])
  for (const { code, stderr } of [help, ready])
    expect([code, stderr]).toEqual([3, expect.stringContaining("Cannot write to stdout")])
})

it("keeps polling while stderr is not read, and says how much it dropped", async () => {
  const routes = { "*": reply(202) }
  const api = await serve(routes)
  // Each line has the target in it, so 500 attempts make more than 6 MB.
  const { child, output, ended } = start(["wait", api.url(`/${"x".repeat(12_000)}`), "-v", "-i", "0s"])
  child.stderr.pause()
  await expect.poll(() => api.requests.length, { timeout: 50_000 }).toBeGreaterThan(500)
  child.stderr.resume()
  await expect.poll(() => /poller: \d+ lines dropped/.test(output.stderr)).toBe(true)
  routes["*"] = done
  const { code, stderr } = await ended
  expect([code, stderr.indexOf("lines dropped") < 5_000_000]).toEqual([0, true])
})
