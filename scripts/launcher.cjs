#!/usr/bin/env node
// Starts the command's bundle. Compiling it is most of a short run, so V8's bytecode is kept beside it for the next.
const { subscribe } = require("node:diagnostics_channel")
const fs = require("node:fs")
const { join } = require("node:path")
const { Script } = require("node:vm")

const bundle = join(__dirname, process.argv.slice(2, 4).includes("serve") ? BUNDLES.withService : BUNDLES.lean)
// V8 checks only the source's length, so the bundle has its hash in its name.
const cache = `${bundle}.${process.version}-${process.platform}-${process.arch}.cache`

/** The cache is optional, so no fault with it is an error. */
const attempt = (action) => {
  try {
    return action() ?? true
  } catch {
    return undefined
  }
}

const cachedData = attempt(() => fs.readFileSync(cache))
const script = new Script(fs.readFileSync(bundle, "utf8"), { filename: bundle, cachedData })
const isCached = cachedData !== undefined && !script.cachedDataRejected

if (!isCached && attempt(() => fs.accessSync(__dirname, fs.constants.W_OK))) {
  // The cache has only the functions that have run, so it is made by a run that did some work.
  process.on("exit", (code) => {
    if (code !== 0 || process.argv.some((word) => /^(help|-h|--help|--version)$/.test(word))) return
    const draft = `${cache}.${process.pid}`
    const saved = attempt(() => {
      fs.writeFileSync(draft, script.createCachedData(), { flush: true })
      fs.renameSync(draft, cache)
    })
    if (!saved) attempt(() => fs.unlinkSync(draft))
  })
} else {
  // V8 would start optimising undici's WebAssembly parser at the first answer, and a short run would wait for that to
  // exit. A changed flag voids every cache, Node's own too, so it is set late, and not in a run that makes ours.
  let tuned = false
  subscribe("undici:client:beforeConnect", () => {
    if (!tuned) require("node:v8").setFlagsFromString("--wasm-tiering-budget=2000000000")
    tuned = true
  })
}

script.runInThisContext()(require)
