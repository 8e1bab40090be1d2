// Bundles the command. Unbundled, Effect's many small modules make it start three times slower.
import { chmodSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { build } from "esbuild"
import { notices } from "./notices.mjs"

const root = join(import.meta.dirname, "..")
const outdir = join(root, "dist/bin")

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
  external: ["libsql", "pg-native"],
  // undici and pg are CommonJS, and require Node's own modules.
  banner: { js: 'import{createRequire as __require}from"node:module";const require=__require(import.meta.url);' }
})
chmodSync(join(outdir, "poller.js"), 0o755)
writeFileSync(join(outdir, "NOTICES.txt"), notices(root, metafile))
