import { Effect } from "effect"
import { Page, Poller } from "effect-poller"
import { scriptedProbe, simulate } from "effect-poller/testing"
import { expect, it } from "vitest"
import { fakePage } from "./support/page.js"

const after = (time, change) => Effect.delay(Effect.sync(change), time)

it("gives a gate and a wake stream that rest a poll while the page is away", async () => {
  const page = fakePage()
  const passed = []
  const limits = (request, origin) => Effect.suspend(() => passed.push(origin) && request)
  const poll = Poller.until(scriptedProbe([0, 0, 0, 1]), Boolean, Page.pauseWhenHidden(limits))
  const changes = [
    after(1000, page.hide),
    after(60_000, page.show),
    after(66_000, page.offline),
    after(67_000, page.online)
  ]
  const { attempts } = await Effect.runPromise(simulate(Effect.all([poll, ...changes], { concurrency: "unbounded" })))
  expect([attempts, passed.length, page.listeners()]).toEqual([[0, 60, 65, 67], 4, []])
})
