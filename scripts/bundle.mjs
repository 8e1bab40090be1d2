// Bundles the command. Unbundled, Effect's many small modules make it start three times slower.
import { chmodSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { build } from "esbuild"
import { notices } from "./notices.mjs"

const root = join(import.meta.dirname, "..")
const outdir = join(root, "dist/bin")

/** undici loads Node's HTTP/2, and TLS with it, at once. Here it does so when a server first speaks it. */
const lazyHttp2 = {
  name: "lazy-http2",
  setup: (build) =>
    build.onLoad({ filter: /undici.lib.dispatcher.client\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replace("require('./client-h2.js')", "(...all) => $&(...all)")
    }))
}

rmSync(outdir, { recursive: true, force: true })
const { metafile } = await build({
  absWorkingDir: root,
  entryPoints: { poller: "src/main.ts" },
  outdir,
  bundle: true,
  splitting: true,
  minify: true,
  metafile: true,
  format: "esm",
  platform: "node",
  target: "node20",
  plugins: [lazyHttp2],
  external: ["libsql", "pg-native"],
  // undici and pg are CommonJS, and require Node's own modules.
  banner: { js: 'import{createRequire as __require}from"node:module";const require=__require(import.meta.url);' }
})
chmodSync(join(outdir, "poller.js"), 0o755)
writeFileSync(join(outdir, "NOTICES.txt"), notices(root, metafile))
