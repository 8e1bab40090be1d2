import { spawnSync } from "node:child_process"
import { mkdirSync, realpathSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import { afterAll, beforeAll, describe, expect, it } from "vitest"
import { openPostgres } from "../../src/app/service/storage/postgresql.js"
import { waysOf } from "../../src/app/service/storage/sslMode.js"
import { authority } from "../support/certificates.js"
import { installed } from "../support/programs.js"
import { scratch } from "../support/scratch.js"
import { freePort } from "../support/server.js"
import { startPostgres } from "./postgres.js"

it("takes its own parameters out of the URL, and names a bad one without the password", async () => {
  const ways = (url) => Effect.runPromise(waysOf(url, { HOME: scratch() }))
  expect((await ways("postgres://a:b@h/d?sslmode=require&options=-c%20a%3Db&ssl=1")).url).toBe(
    "postgres://a:b@h/d?options=-c+a%3Db"
  )
  expect((await ways("postgres://a@/d?host=/run/postgresql&sslmode=require")).ways).toEqual([false])
  await expect(ways("postgres://a:s3cret@h/d?sslmode=yes")).rejects.toThrow(
    /^--db: sslmode must be .*verify-full.*"yes"$/
  )
  await expect(ways("postgres://a:s3cret@h/d?sslmode=verify-ca&sslrootcert=/absent.pem")).rejects.toThrow(
    "--db: the sslrootcert /absent.pem does not exist"
  )
})

const initdb = installed("initdb")

describe.skipIf(!initdb)("sslmode", () => {
  const usesTls = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
  const modes = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]
  let postgres: ReturnType<typeof startPostgres>
  let db: string
  beforeAll(async () => {
    postgres = startPostgres(initdb, await freePort())
    db = postgres.database()
  })
  afterAll(() => postgres?.remove())

  /** `t` with TLS, `f` without, and nothing if it could not connect. */
  const ours = async (url, env, warnings = []) => {
    const logger = Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ message }) => warnings.push(String(message)))
    )
    const ask = Effect.flatMap(openPostgres(url, env), ({ sql }) => sql.unsafe(usesTls))
    const answer = Effect.match(Effect.scoped(ask), {
      onFailure: () => "",
      onSuccess: ([{ ssl }]) => (ssl ? "t" : "f")
    })
    return Effect.runPromise(Effect.provide(answer, logger))
  }
  const psql = (url, env) =>
    spawnSync(join(dirname(realpathSync(initdb)), "psql"), ["-XAtc", usesTls, url], {
      env,
      encoding: "utf8"
    }).stdout.trim()

  /** What each mode gives, which must be what it gives psql. */
  const outcomes = async (url, env = { HOME: scratch() }) => {
    const urls = modes.map((mode) => `${url}sslmode=${mode}`)
    const seen = []
    for (const one of urls) seen.push(await ours(one, env))
    expect(seen).toEqual(urls.map((one) => psql(one, env)))
    return seen.map((one) => one || "-").join(" ")
  }

  it("means what it means to psql", async () => {
    expect(await outcomes(`${db}?`)).toBe("f f f - - -")

    const [own, other, home] = [authority(), authority(), scratch()]
    const { cert, key } = own.issue({ names: "DNS:localhost" })
    const save = (name, text) => {
      writeFileSync(join(home, name), text)
      return join(home, name)
    }
    const [ca, wrong] = [save("ca.pem", own.ca), save("other.pem", other.ca)]
    postgres.write("server.crt", cert)
    postgres.write("server.key", key)
    postgres.write("pg_hba.conf", "host test1 all all trust\nhostssl postgres all all trust\n")
    postgres.crash()
    postgres.start("-c ssl=on")

    const byName = db.replace("127.0.0.1", "localhost")
    expect(await outcomes(`${db}?`)).toBe("f f t t - -")
    expect(await outcomes(`${db}?sslrootcert=${ca}&`)).toBe("f f t t t -")
    expect(await outcomes(`${byName}?`, { HOME: home, PGSSLROOTCERT: ca })).toBe("f f t t t t")
    expect(await outcomes(`${db}?sslrootcert=${wrong}&`)).toBe("f f f - - -")
    expect(await outcomes(`${db.replace("test1", "postgres")}?`)).toBe("- t t t - -")
    expect(await outcomes(`${db}?sslrootcert=${ca}.absent&`)).toBe("f f t t - -")
    mkdirSync(join(home, ".postgresql"))
    save(".postgresql/root.crt", own.ca)
    expect(await outcomes(`${byName}?`, { HOME: home })).toBe("f f t t t t")

    for (const [url, env, warning] of [
      [`${db}?sslmode=require`, {}, /cannot verify.*verify-full/],
      [`${db}?sslmode=require&sslrootcert=${ca}`, {}, /altnames.*verify-full/],
      [`${byName}?sslmode=require&sslrootcert=${ca}`, {}, /^$/],
      [`${db}?sslmode=no-verify&sslrootcert=${wrong}`, {}, /^$/],
      [db, { PGSSLMODE: "require" }, /cannot verify/],
      [db, {}, /^$/]
    ]) {
      const warnings = []
      expect([await ours(url, { HOME: scratch(), ...env }, warnings), warnings.join()], url).toEqual([
        "t",
        expect.stringMatching(warning)
      ])
    }
  })
})
