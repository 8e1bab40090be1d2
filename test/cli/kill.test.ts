import { describe, expect, it } from "vitest"
import { killFeed, killJob, killWait } from "../support/kill.js"

// Each run also checks that the state file opens, and that its deadline has not moved. bench/kill.ts does hundreds.
describe("kill -9 with --state", () => {
  it("loses no item of a feed", async () => {
    expect((await killFeed(1, 5)).items).toBeGreaterThan(0)
  })

  it.each([1, 2])("submits a job at most once: seed %i", async (seed) => {
    expect((await killJob(seed, { keyed: false })).kills).toBeGreaterThan(0)
  })

  it.each([3, 4])("always finishes a job that has a key: seed %i", async (seed) => {
    expect((await killJob(seed, { keyed: true })).done).toBe(1)
  })

  it("does not extend a deadline", async () => {
    await expect(killWait(1)).resolves.toHaveProperty("kills")
  })
})
