import { expect, it } from "vitest"
import manifest from "../../package.json"
import { version } from "../../src/internal/version.js"

it("names the version that is in package.json", () => {
  expect(version).toBe(manifest.version)
})
