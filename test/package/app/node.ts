import * as Effect from "effect/Effect"
import { Poller } from "effect-poller"
import { Transport } from "effect-poller/node"
import { scriptedProbe, simulate } from "effect-poller/testing"
import { built } from "./effect.js"

export default async (origin: string): Promise<ReadonlyArray<unknown>> => {
  const build = await Effect.runPromise(Effect.provide(built(origin), Transport.layer()))
  const { attempts } = await Effect.runPromise(simulate(Poller.until(scriptedProbe([false, false, true]), Boolean)))
  return [build, attempts]
}
