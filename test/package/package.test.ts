import { spawn } from "node:child_process"
import { mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { isBuiltin } from "node:module"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { gzipSync } from "node:zlib"
import { build, transformSync } from "esbuild"
import { chromium } from "playwright-core"
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest"
import { installed } from "../support/programs.js"
import { scratch } from "../support/scratch.js"
import { done, freePort, reply, running, serve } from "../support/server.js"
import { compile, root, typeErrors } from "../support/types.js"
import { app, copy, install, manifest, pack, run, unpack } from "./install.js"

const slow = { timeout: 900_000 }
const browser = installed("chromium")
const everything = Boolean(process.env.POLLER_TEST_ALL)
if (!everything) console.warn("Skipping the installs from the npm registry. POLLER_TEST_ALL=1 runs them.")

let home = ""
let tarball = ""
let user = ""
const shipped = (...path) => join(user, "node_modules", manifest.name, ...path)

beforeAll(async () => {
  home = realpathSync(mkdtempSync(join(tmpdir(), "poller-")))
  tarball = await pack(join(home, "project"))
  user = await unpack(app(join(home, "app")), tarball)
}, slow.timeout)
afterAll(() => rmSync(home, { recursive: true, force: true }))

/** What each program in ./app gives against `builds`. */
const results = {
  effect: { state: "done" },
  node: [{ state: "done" }, [0, 5, 10]],
  promise: [{ state: "done" }, [1, 2, 3], { rows: 3 }, "number"]
}

const builds = (routes) =>
  serve({
    "/build": [running, reply(503), done],
    "/jobs": reply(202, "", { location: "/jobs/7" }),
    "/jobs/7": [reply(202), reply(200, { rows: 3 })],
    ...routes
  })

const expectToRun = async (folder, names = Object.keys(results)) => {
  for (const name of names) {
    const source = readFileSync(join(folder, `${name}.ts`), "utf8")
    writeFileSync(join(folder, `${name}.js`), transformSync(source, { loader: "ts" }).code)
  }
  const main =
    "import(process.argv[1]).then((app) => app.default(process.argv[2])).then(JSON.stringify).then(console.log)"
  for (const name of names) {
    const { origin } = await builds()
    expect(JSON.parse(await run(folder, process.execPath, "-e", main, `./${name}.js`, origin))).toEqual(results[name])
  }
}

/** Our declarations are checked too, as they are for users without `skipLibCheck`. */
const expectToTypeCheck = (folder, names = Object.keys(results)) => {
  const files = names.map((name) => join(folder, `${name}.ts`))
  const program = compile({ config: join(folder, "tsconfig.json"), files })
  expect(typeErrors(program, (path) => files.includes(path) || path.includes("/effect-poller/dist/"))).toEqual([])
}

const expectCommandToRun = async (command) => {
  const server = await builds()
  const flags = ["--until", 'body.state == "done"', "--interval", "5ms", "--backoff", "5ms"]
  expect(JSON.parse(await run(scratch(), command, "wait", server.url("/build"), ...flags))).toEqual({ state: "done" })
}

/** The service alone needs a package from outside the bundle, the native libsql. */
const expectServiceToRun = async (command) => {
  const address = `127.0.0.1:${await freePort()}`
  const service = spawn(command, ["serve", "--listen", address], { cwd: scratch(), stdio: "ignore" })
  onTestFinished(() => void service.kill("SIGKILL"))
  const polls = async () => (await fetch(`http://${address}/polls`)).json()
  await expect.poll(polls, { timeout: 120_000 }).toMatchObject({ polls: [] })
}

/** Both tools exit with a failure if they find a problem. */
const tool = (name, ...args) => run(home, join(root, "node_modules/.bin", name), ...args)

describe("the tarball", slow, () => {
  it("is clean by publint", async () => {
    expect(await tool("publint", "run", tarball, "--strict")).toContain("All good")
  })

  it("is clean by attw, as ESM only", async () => {
    expect(await tool("attw", tarball, "--profile", "esm-only", "--no-definitely-typed")).toContain("(from ESM): 🟢")
  })

  it("runs every entry point", () => expectToRun(user))

  it("type-checks every entry point", () => expectToTypeCheck(user))

  it("runs the command", () => expectCommandToRun(shipped(manifest.bin.poller)))

  it("runs the service", () => expectServiceToRun(shipped(manifest.bin.poller)))

  it("has the licences of the code that the command bundles", () => {
    const notices = readFileSync(shipped("dist/bin/NOTICES.txt"), "utf8")
    expect(notices).toMatch(/^effect \S+ \(MIT\)\n\nMIT License/m)
    expect(notices).toMatch(/^undici \S+ \(MIT\)\n\nMIT License/m)
  })

  it("depends on just what the library imports", () => {
    const imported = readdirSync(shipped("dist"), { recursive: true })
      .filter((file) => /\.(js|ts)$/.test(file) && !file.startsWith("bin"))
      .flatMap((file) => [
        ...readFileSync(shipped("dist", file), "utf8").matchAll(/(?:from |import\()"((?:@[\w-]+\/)?\w[\w:-]*)[/"]/g)
      ])
      .flatMap(([, name]) => (isBuiltin(name) ? [] : name))
    expect(new Set(imported)).toEqual(new Set(Object.keys(manifest.dependencies)))
  })
})

describe("in a browser", slow, () => {
  /** esbuild fails here on any import from Node. */
  const bundle = async (contents, external = []) => {
    const options = { bundle: true, minify: true, format: "esm", platform: "browser", external, write: false }
    return (await build({ ...options, stdin: { contents, resolveDir: user } })).outputFiles[0].text
  }

  it.for([
    ["all of the root", 'export * from "effect-poller"', 160],
    ["Poller.until with HttpProbe.json", 'export { default } from "./effect.ts"', 140],
    ["all of the Promise entry point", 'export * from "effect-poller/promise"', 140],
    ["its until", 'export { until } from "effect-poller/promise"', 90]
  ])("%s bundles with nothing from Node", async ([name, contents, limit]) => {
    // The cookie jar is loaded only when it is used, so bundlers put it in a chunk of its own.
    const code = await bundle(contents, ["tough-cookie"])
    const [minified, gzipped] = [Buffer.from(code), gzipSync(code)].map(({ length }) => Math.round(length / 1000))
    console.info(`${name}: ${minified} kB minified, ${gzipped} kB with gzip`)
    expect(gzipped).toBeLessThan(limit)
  })

  it.skipIf(!browser).for(["effect", "promise"])("the %s program runs in Chromium", async (name) => {
    const script = await bundle(`import run from "./${name}.ts"; globalThis.result = run(location.origin)`)
    const server = await builds({
      "/": reply(200, '<script type="module" src="app.js"></script>', { "content-type": "text/html" }),
      "/app.js": reply(200, script, { "content-type": "text/javascript; charset=utf-8" })
    })
    const instance = await chromium.launch({ executablePath: browser, args: ["--disable-gpu", "--disable-quic"] })
    onTestFinished(() => instance.close())
    const page = await instance.newPage()
    await page.goto(server.url())
    expect(await page.evaluate("result")).toEqual(results[name])
  })
})

describe.skipIf(!everything)("installed by npm", slow, () => {
  const poller = (folder) => join(folder, "node_modules/.bin/poller")

  it("runs from the tarball, without the optional packages", async () => {
    const folder = app(scratch())
    await install(folder, "--omit=optional", tarball)
    await expectToRun(folder)
    await expectCommandToRun(poller(folder))
  })

  it("runs from a git+file:// URL", async () => {
    const [clone, folder] = [copy(scratch()), app(scratch())]
    const git = (...args) => run(clone, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", ...args)
    await git("init")
    await git("add", ".")
    await git("commit", "--no-gpg-sign", "--message", "Test")
    await install(folder, `git+${pathToFileURL(clone)}`)
    await expectToRun(folder)
    await expectCommandToRun(poller(folder))
    await expectServiceToRun(poller(folder))
  })

  it("runs the Promise entry point in an app that uses Effect 4", async () => {
    const folder = app(scratch())
    await install(folder, "effect@4")
    await install(folder, tarball)
    const uses = 'import { Effect } from "effect"\nawait Effect.runPromise(Effect.sleep(1))\n'
    writeFileSync(join(folder, "promise.ts"), uses + readFileSync(join(folder, "promise.ts"), "utf8"))
    expect(await run(folder, process.execPath, "-p", 'require("effect/package.json").version')).toMatch(/^4\./)
    await expectToRun(folder, ["promise"])
    expectToTypeCheck(folder, ["promise"])
  })
})
