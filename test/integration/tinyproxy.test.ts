import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { HttpProbe, Poller } from "effect-poller"
import { describe, expect, it, onTestFinished } from "vitest"
import { authority } from "../support/certificates.js"
import { daemon } from "../support/daemon.js"
import { brisk, connect, connections, sent } from "../support/http.js"
import { installed } from "../support/programs.js"
import { scratch } from "../support/scratch.js"
import { done, freePort, reply, running, serve } from "../support/server.js"

const program = installed("tinyproxy")
const present = program && installed("openssl")

describe.skipIf(!present)("tinyproxy", () => {
  const { ca, issue } = present ? authority() : {}
  const tls = issue?.()
  const through = async (login) => {
    const [port, file] = [await freePort(), join(scratch(), "tinyproxy.conf")]
    writeFileSync(file, `Port ${port}\nListen 127.0.0.1\nTimeout 60\nMaxClients 20\nBasicAuth ann s3cret\n`)
    onTestFinished((await daemon(program, ["-d", "-c", file], port)).stop)
    return connect({ ca, proxy: `http://${login}127.0.0.1:${port}` })
  }
  const poll = (api) => Poller.run(HttpProbe.text(api.url("/j?a=1")), (text) => text.includes("done"), brisk)
  const replies = { "/j": [running, reply(503), running, done] }

  it("forwards plain requests", async () => {
    const api = await serve(replies)
    expect(await (await through("ann:s3cret@")).run(poll(api))).toMatchObject({ attempts: 4, retries: 1 })
    expect(sent(api, "via")).toEqual(Array(4).fill(expect.stringContaining("tinyproxy")))
    expect(sent(api, "proxy-authorization")).toEqual(Array(4).fill(undefined))
  })

  it("carries every poll over TLS in one tunnel", async () => {
    const api = await serve(replies, { tls })
    expect(await (await through("ann:s3cret@")).run(poll(api))).toMatchObject({ attempts: 4, retries: 1 })
    expect(connections(api)).toBe(1)
  })

  it.each(["", "ann:wrong@"])("refuses the login %j, which is fatal", async (login) => {
    const [plain, secure] = [await serve(replies), await serve(replies, { tls })]
    const { ask } = await through(login)
    expect(await ask(HttpProbe.text(plain.url()))).toMatchObject({
      _tag: "Fatal",
      message: expect.stringMatching(/^40[17]/)
    })
    const message = expect.stringContaining("the proxy wants valid credentials")
    expect(await ask(HttpProbe.text(secure.url()))).toMatchObject({ _tag: "Fatal", message })
    expect(plain.requests.length + secure.requests.length).toBe(0)
  })

  it.each(["http", "https"])("finds an %s server down, which is retryable", async (scheme) => {
    const error = await (await through("ann:s3cret@")).fail(HttpProbe.text(`${scheme}://127.0.0.1:${await freePort()}`))
    expect(error).toMatchObject({ _tag: "Retryable", message: expect.stringMatching(/50\d/) })
  })
})
