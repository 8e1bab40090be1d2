#!/usr/bin/env node
// Starts the command's bundle. Compiling it is most of a short run, so V8's bytecode is kept beside it for the next.
const { subscribe } = require("node:diagnostics_channel")
const fs = require("node:fs")
const { join } = require("node:path")
const { Script } = require("node:vm")
const { crc32 } = require("node:zlib")

// A shell completes the flags of `serve` too.
const serving = process.argv.slice(2, 4).includes("serve") || process.argv[2] === "completion"
const name = serving ? BUNDLES.withService : BUNDLES.lean
const bundle = join(__dirname, name)
const cache = `${bundle}.${process.version}-${process.platform}-${process.arch}.cache`

/** The cache is optional, so no fault with it is an error. */
const attempt = (action) => {
  try {
    return action()
  } catch {
    return undefined
  }
}

// V8 runs whatever bytecode it is given, if the source is as long as the one it was made from, and damage crashes it.
// So a cache ends with a checksum of its bytecode and of the bundle's name, which has the bundle's hash in it.
const checksum = (bytecode) => Buffer.from(Uint32Array.of(crc32(bytecode, crc32(name))).buffer)

const cachedData = attempt(() => {
  const saved = fs.readFileSync(cache)
  const bytecode = saved.subarray(0, -4)
  return checksum(bytecode).equals(saved.subarray(-4)) ? bytecode : undefined
})
const script = new Script(fs.readFileSync(bundle, "utf8"), { filename: bundle, cachedData })

// V8 would start optimising undici's WebAssembly parser at the first answer, and a short run would wait for that to exit.
// While a flag differs from its default every cache is void, Node's own too, so it is changed as late as can be.
let optimising = true
const optimise = (on) => {
  const no = on ? "" : "no-"
  if (on !== optimising) require("node:v8").setFlagsFromString(`--${no}wasm-dynamic-tiering --${no}wasm-tier-up`)
  optimising = on
}
subscribe("undici:client:beforeConnect", () => optimise(false))

process.on("exit", (code) => {
  // The cache has only the functions that have run, so it is made by a run that did some work. The service ends by a signal.
  const worked =
    (serving ? code > 128 : code === 0) && !process.argv.some((word) => /^(help|-h|--help|--version)$/.test(word))
  if (!worked || (cachedData !== undefined && !script.cachedDataRejected)) return
  const draft = `${cache}.${process.pid}`
  attempt(() => {
    // Opened first, so that an install that cannot be written to does not pay for the bytecode at each run.
    const file = fs.openSync(draft, "w")
    optimise(true)
    const bytecode = script.createCachedData()
    fs.writeFileSync(file, Buffer.concat([bytecode, checksum(bytecode)]))
    fs.closeSync(file)
    // A rename replaces anything but a folder.
    fs.rmSync(cache, { recursive: true, force: true })
    fs.renameSync(draft, cache)
  })
  attempt(() => fs.unlinkSync(draft))
})

script.runInThisContext()(require)
