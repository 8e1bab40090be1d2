import { join } from "node:path"
import { defineConfig } from "vitest/config"

const source = (path: string): string => join(import.meta.dirname, "src", path)

export default defineConfig({
  resolve: {
    alias: {
      "effect-poller/node": source("node/index.ts"),
      "effect-poller/promise": source("promise.ts"),
      "effect-poller/testing": source("testing.ts"),
      "effect-poller": source("index.ts")
    }
  },
  test: {
    include: ["test/**/*.test.ts", "examples/**/*.test.ts"],
    globalSetup: "test/support/setup.ts",
    // Loading Effect and the compiler afresh for each file would cost more than most files' tests do.
    isolate: false,
    restoreMocks: true,
    unstubEnvs: true,
    unstubGlobals: true,
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000, interval: 25 } }
  }
})
