import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { backoff } from "../pacing/backoff.js"
import { describe } from "../text.js"
import type { HearPushes } from "./wake.js"

/** Runs a stream of pushes, and subscribes again, with backoff, whenever it fails. */
export const hearPushes: HearPushes = (source, hear) =>
  source.pipe(
    Stream.tapError((error) => Effect.logDebug(`the push source failed, and will be tried again: ${describe(error)}`)),
    Stream.retry(backoff()),
    Stream.runForEach(hear),
    Effect.catchAllDefect((defect) => Effect.logWarning(`the push source broke; polling goes on: ${describe(defect)}`))
  )
