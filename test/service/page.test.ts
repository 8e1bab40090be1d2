import { type Browser, chromium } from "playwright-core"
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest"
import { installed } from "../support/programs.js"
import { done, reply, running, serve } from "../support/server.js"
import { service, untilDone } from "./support.js"

const executablePath = installed("chromium")

describe.skipIf(!executablePath)("the status page", () => {
  let browser: Browser
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath })
  })
  afterAll(() => browser?.close())

  const open = async (origin, options) => {
    const page = await browser.newPage(options)
    const faults = []
    page.on("pageerror", (error) => faults.push(error.message))
    page.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()))
    page.on("request", (request) => request.url().startsWith(origin) || faults.push(request.url()))
    onTestFinished(async () => {
      await page.close()
      expect(faults).toEqual([])
    })
    await page.goto(origin)
    return page
  }

  it("is live, and is worked by keyboard alone", async () => {
    const api = await serve({ "/j": [reply(503), running, done], "/other": running })
    const { add, origin, reaches } = await service([], { env: { POLLER_API_TOKEN: "s3cret" } })
    const page = await open(origin)
    for (const token of ["wrong", "s3cret"]) {
      await page.getByLabel("API token").fill(token)
      await page.keyboard.press("Enter")
      await page.getByText(token === "wrong" ? "That token is wrong" : "No polls here").waitFor()
    }
    await add("build", { wait: api.url("/j"), ...untilDone, interval: "1h", timeout: "3h", backoff: "10ms" })
    const row = page.getByRole("row", { name: /build/ })
    await expect.poll(() => row.innerText()).toMatch(/running\s+2 \(1 failed\)\s+2h 59m\s+in 59m \d+s/)

    await row.getByRole("link").press("Enter")
    await page.getByRole("img", { name: "The last 2 attempts, of which 1 failed" }).waitFor()
    await page.getByRole("button", { name: "Pause build" }).press("Enter")
    await reaches("build", "paused")
    // The focus stays where it is while rows come and go.
    await add("another", { watch: api.url("/other") })
    await page.getByRole("button", { name: "running 1" }).waitFor()
    await page.keyboard.press("Enter")
    await page.getByRole("button", { name: "running 2" }).waitFor()
    await page.keyboard.press("Tab")
    await page.keyboard.press("Enter")
    await expect.poll(() => row.innerText()).toContain("done")

    await page.getByRole("button", { name: "done 1" }).press("Enter")
    await page.getByRole("row", { name: /another/ }).waitFor({ state: "detached" })
    page.on("dialog", (dialog) => dialog.accept())
    await page.getByRole("button", { name: "Delete build" }).press("Enter")
    await page.getByText("No polls here").waitFor()
  })

  it("shows markup as text, fits a phone, turns pages, and tells when the service is gone", async () => {
    const markup = `<img src=x onerror="document.title='changed'">`
    const api = await serve({ "/bad": reply(400, markup + "x".repeat(300)), "/j": done })
    const { add, kill, origin, reaches } = await service()
    await add(`0${markup}`, { wait: api.url("/bad") })
    await reaches(`0${markup}`, "fatal")
    await Promise.all(Array.from({ length: 100 }, (_, n) => add(`poll${100 + n}`, { wait: api.url("/j") })))
    const page = await open(origin, { viewport: { width: 360, height: 740 } })
    await page.getByRole("link", { name: markup }).click()
    await expect.poll(() => page.locator("pre").innerText()).toContain("<img src=x")
    expect(
      await page.evaluate(() => [document.title, document.images.length, document.documentElement.scrollWidth])
    ).toEqual(["Polls", 0, 360])

    await page.getByRole("button", { name: "Next" }).click()
    await expect.poll(() => page.locator("tbody a").allInnerTexts()).toEqual(["poll199"])
    await kill("SIGKILL")
    await page.getByText("The service cannot be reached").waitFor()
  })
})
