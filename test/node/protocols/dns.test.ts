import dgram from "node:dgram"
import { once } from "node:events"
import { writeFileSync } from "node:fs"
import { userInfo } from "node:os"
import { join } from "node:path"
import { describe, expect, it, onTestFinished } from "vitest"
import { freePort } from "../../support/daemon.js"
import { resolving } from "../../support/http.js"
import { installed } from "../../support/programs.js"
import { scratch } from "../../support/scratch.js"
import { ask, down, running, unsure } from "./support.js"

const dnsmasq = installed("dnsmasq")
const none = { records: [] }
const found = (...records) => ({ ready: true, down: false, text: expect.any(String), records })

describe.skipIf(!dnsmasq)("a real dnsmasq", () => {
  /** It knows the zone `test`, and has no server to pass other questions on to. */
  const start = async (...args) => {
    const port = await freePort()
    const alone = ["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/test/"]
    const own = [`--port=${port}`, "--listen-address=127.0.0.1", "--bind-interfaces", `--user=${userInfo().username}`]
    const { child } = await running(dnsmasq, [alone, own, args], port)
    return { child, port, look: (name) => ask(`dns://127.0.0.1:${port}/${name}`) }
  }

  it("has no record, and then has it", async () => {
    const hosts = join(scratch(), "hosts")
    writeFileSync(hosts, "")
    const { child, port, look } = await start(`--addn-hosts=${hosts}`)
    expect(await look("web.test")).toEqual({ ...down("NXDOMAIN"), ...none })
    writeFileSync(hosts, "192.0.2.9 web.test\n192.0.2.1 web.test\n")
    child.kill("SIGHUP")
    await expect.poll(() => look("web.test")).toEqual(found("192.0.2.1", "192.0.2.9"))
    expect(await ask(`dns://ns.localhost:${port}/web.test`)).toEqual(found("192.0.2.1", "192.0.2.9"))
    expect(await look("web.test?type=TXT")).toEqual({ ...down("no TXT record"), ...none })
    expect(await look("web.example")).toEqual({ ...unsure("REFUSED"), ...none })
  })

  it("gives each type of record as text", async () => {
    const { look } = await start(
      "--host-record=six.test,2001:db8::1",
      "--cname=alias.test,six.test",
      `--txt-record=long.test,${"a".repeat(250)},é`,
      "--mx-host=mail.test,mx.test,10",
      "--srv-host=_db._tcp.test,db.test,5432,1,2",
      "--ptr-record=1.test,one.test",
      "--caa-record=ca.test,0,issue,ca.example"
    )
    for (const [name, record] of Object.entries({
      "six.test": "2001:db8::1",
      "six.test?type=AAAA": "2001:db8::1",
      "alias.test?type=CNAME": "six.test",
      "long.test?type=TXT": `${"a".repeat(250)}é`,
      "mail.test?type=MX": "10 mx.test",
      "_db._tcp.test?type=SRV": "1 2 5432 db.test",
      "1.test?type=PTR": "one.test",
      "ca.test?type=CAA": '0 issue "ca.example"'
    })) {
      expect(await look(name), name).toEqual(found(record))
    }
    expect(await look("six.test?type=A")).toMatchObject(down("no A record"))
  })
})

it("does not take a server that is absent or silent for a record that is gone", async () => {
  const silent = dgram.createSocket("udp4").bind(0, "127.0.0.1")
  onTestFinished(() => void silent.close())
  await once(silent, "listening")
  const url = `dns://127.0.0.1:${silent.address().port}/a.test`
  expect(await ask(url, { timeout: 50 })).toEqual({ ...unsure("no answer within 50ms"), ...none })
  expect(await ask(`dns://127.0.0.1:${await freePort()}/a.test`)).toEqual({ ...unsure("cannot be reached"), ...none })
})

it("does not take an address for a CNAME record", async () => {
  const server = dgram.createSocket("udp4").bind(0, "127.0.0.1")
  onTestFinished(() => void server.close())
  server.on("message", (query, { port, address }) => {
    const head = [...query.subarray(0, 2), 0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0]
    const question = query.subarray(12, query.indexOf(0, 12) + 5)
    const record = [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 9, 0, 4, 192, 0, 2, 1]
    server.send(Buffer.from([...head, ...question, ...record]), port, address)
  })
  await once(server, "listening")
  const url = `dns://127.0.0.1:${server.address().port}/A.test.`
  expect(await ask(url)).toEqual(found("192.0.2.1"))
  expect(await ask(`${url}?type=CNAME`)).toEqual({ ...down("no CNAME record"), ...none })
})

it("looks a bare name up as the system does", async () => {
  resolving({ db: ["2001:db8::1", "192.0.2.1"] })
  expect(await ask("dns:db")).toEqual(found("192.0.2.1"))
  expect(await ask("dns:cache")).toMatchObject(down("no such name"))
  expect(await ask("dns://ns/db")).toMatchObject(unsure("server's own name"))
  expect(await ask("redis://cache")).toEqual(down("DNS lookup failed for cache"))
})
