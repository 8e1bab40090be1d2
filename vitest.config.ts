import { availableParallelism } from "node:os"
import { join } from "node:path"
import { defineConfig } from "vitest/config"
import { BaseSequencer, type TestSpecification } from "vitest/node"

const source = (path: string): string => join(import.meta.dirname, "src", path)

/** Files that build the package or start servers go first, so that no worker is left with a long one at the end. */
class SlowFirst extends BaseSequencer {
  override async sort(files: Array<TestSpecification>): Promise<Array<TestSpecification>> {
    const slow = [/\/test\/package\//, /\/test\/service\//, /\/test\/(cli|released)\//, /./]
    const rank = ({ moduleId }: TestSpecification): number => slow.findIndex((folder) => folder.test(moduleId))
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b))
  }
}

export default defineConfig({
  resolve: {
    alias: {
      "#effect": source("internal/effect/v3"),
      "effect-poller/node": source("node/index.ts"),
      "effect-poller/promise": source("promise.ts"),
      "effect-poller/testing": source("testing.ts"),
      "effect-poller": source("index.ts")
    }
  },
  test: {
    include: ["test/**/*.test.ts", "examples/**/*.test.ts"],
    globalSetup: "test/support/setup.ts",
    // Many tests mostly wait for a process or a server. Vitest's default, a worker less than the cores, idles them.
    maxWorkers: availableParallelism() + 1,
    sequence: { sequencer: SlowFirst },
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
