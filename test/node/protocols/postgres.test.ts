import { spawnSync } from "node:child_process"
import { once } from "node:events"
import { expect, it } from "vitest"
import { authority } from "../../support/certificates.js"
import { freePort } from "../../support/daemon.js"
import { postgresFolder } from "../../support/postgresFolder.js"
import { installed } from "../../support/programs.js"
import { ask, down, dripping, fatal, listening, ready, running, unsure, warning } from "./support.js"

const initdb = installed("initdb")

it.skipIf(!initdb)("judges a real server as pg_isready does, as a standby and once it is promoted", async () => {
  const { ca, issue } = authority()
  const { cert, key } = issue({ names: "DNS:db.localhost" })
  const hba = "host all poller 127.0.0.1/32 trust\nhost all app 127.0.0.1/32 scram-sha-256\n"
  const files = { "standby.signal": "", "server.crt": cert, "server.key": key, "pg_hba.conf": hba }
  const { data, user, program } = postgresFolder(initdb, files)
  const port = await freePort()
  const settings = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "hot_standby=off", "ssl=on", "fsync=off"]
  const args = ["-D", data, "-p", port, ...settings.map((setting) => ["-c", setting])]
  const { log } = await running(program("postgres"), args, port, user)
  const url = (name, rest = "") => `postgres://${name}@127.0.0.1:${port}/postgres${rest}`
  const isReady = (name) => spawnSync(program("pg_isready"), ["-d", url(name)]).status

  await expect.poll(() => ask(url("poller"))).toEqual(down("not accepting connections: Hot standby mode is disabled"))
  expect(isReady("poller")).toBe(1)

  spawnSync(program("pg_ctl"), ["promote", "-D", data], user)
  await expect.poll(() => ask(url("poller"))).toEqual(ready("accepts connections"))
  expect(await ask(url("app:s3cret"))).toEqual(ready("accepts connections"))
  expect(await ask(url("stranger"))).toEqual({ ...ready("accepts"), ...warning("no pg_hba.conf entry.*stranger") })
  expect(["poller", "app", "stranger"].map(isReady)).toEqual([0, 0, 0])
  expect(log()).not.toMatch(/could not (receive|send)|authentication failed/)

  expect(await ask(url("app", "?sslmode=require"))).toEqual(ready("accepts"))
  expect(await ask(url("app", "?sslmode=verify-ca"))).toMatchObject(fatal("unknown authority"))
  expect(await ask(url("app", "?sslmode=verify-ca"), { ca })).toEqual(ready("accepts"))
  expect(await ask(url("app", "?sslmode=verify-full"), { ca })).toMatchObject(fatal("another host name"))
  expect(await ask(`postgres://poller@db.localhost:${port}?sslmode=verify-full`, { ca })).toEqual(ready("accepts"))
})

const error = (fields) => `E\0\0\0${String.fromCharCode(fields.length + 5)}${fields}\0`

it.each([
  ["a request for a password", "R\0\0\0\x0c\0\0\0\x05salt", ready("accepts")],
  ["a server that is starting", error("SFATAL\0C57P03\0Mstarting\x1b[2J up\0"), down(/^starting\\u001b\[2J up$/)],
  ["a full server", error("C53300\0Mtoo many clients\0"), { ...ready("accepts"), ...warning("too many clients") }],
  ["an error with no SQLSTATE", error("Mbroken\0"), unsure("^broken$")],
  ["an error in the old form", "Ecould not fork new process\n\0", unsure("^could not fork new process$")],
  ["a length past the limit", "RFB 003.008\n", unsure("does not speak PostgreSQL")]
])("reads %s, a byte at a time", async (_, reply, health) => {
  expect(await ask(`postgres://${await dripping(reply)}`)).toEqual(health)
})

it.each([
  ["N", "does not offer TLS"],
  ["SR\0\0\0\x08\0\0\0\0", "sent data before the TLS handshake"]
])("is not ready if it needs TLS, and the server says %j", async (reply, text) => {
  const address = await listening((socket) => socket.once("data", () => socket.write(reply)))
  expect(await ask(`postgres://${address}?sslmode=require`)).toEqual(unsure(text))
})

it("sends the user and the database, and never the password", async () => {
  let heard = ""
  const address = await listening(async (socket) => {
    heard = String(await once(socket, "data"))
    socket.end("R\0\0\0\x08\0\0\0\x03")
  })
  await ask(`postgres://me:s3cret@${address}/shop`)
  expect(heard).toBe("\0\0\0\x37\0\x03\0\0user\0me\0database\0shop\0application_name\0poller\0\0")
})
