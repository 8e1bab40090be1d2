/** A Node program that waits for a build. `npx tsx examples/program.ts URL && deploy` */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Exit } from "effect"
import { Transport } from "effect-poller/node"
import { waitForBuild } from "./build.js"

const main = waitForBuild(process.argv[2] ?? "http://localhost:3000/builds/7").pipe(
  Effect.flatMap(({ attempts }) => Console.log(`done on attempt ${attempts}`)),
  Effect.provide(Transport.layer()),
  Effect.tapError((error) => Console.error(error.message))
)

NodeRuntime.runMain(main, {
  disableErrorReporting: true,
  // By default Ctrl-C would exit with 0, and `&& deploy` would go ahead.
  teardown: (exit, done) => done(Exit.isSuccess(exit) ? 0 : Exit.isInterrupted(exit) ? 130 : 1)
})
