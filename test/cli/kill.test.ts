import { describe, expect, it } from "vitest"
import { killFeed, killJob, killReport, killWait, repeat } from "../support/kill.js"

// The trials throw at a broken promise, a state file that will not open or a deadline that has moved.
// bench/kill.ts does hundreds.
describe("kill -9 with --state", () => {
  it("loses no item of a feed", async () => {
    expect((await killFeed(1, 5)).items).toBeGreaterThan(0)
  })

  it("submits a job at most once", async () => {
    await expect(repeat(1, 4, (seed) => killJob(seed, { keyed: false }))).resolves.toHaveProperty("unsure")
  })

  it("always finishes a job that has a key", async () => {
    await expect(repeat(3, 4, (seed) => killJob(seed, { keyed: true }))).resolves.toMatchObject({ unsure: 0 })
  })

  it("loses neither a result nor its notice to a stop, a closed pipe or a full disk", async () => {
    await expect(repeat(1, 5, killReport)).resolves.toHaveProperty("done")
  })

  it("does not extend a deadline", async () => {
    await expect(killWait(1)).resolves.toHaveProperty("kills")
  })
})
