/** Packs and installs the project outside the checkout, whose dist/ other tests are using. */
import { execFile } from "node:child_process"
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join, relative } from "node:path"
import { promisify } from "node:util"
import { root } from "../support/types.js"

export const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))

/** Runs a program in `cwd` and gives its stdout. If it fails, the error has all that it printed. */
export const run = (cwd, program, ...args) =>
  promisify(execFile)(program, args, { cwd, env: { ...process.env, NODE_PATH: "" } }).then(
    ({ stdout }) => stdout,
    (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`))
  )

/** The working tree, as a clone would have it. */
export const copy = (folder) => {
  const filter = (path) =>
    !/^(\.git|node_modules|dist|dist-v4|.*\.tgz|reports|\.stryker-tmp)$/.test(relative(root, path))
  cpSync(root, folder, { recursive: true, filter })
  return folder
}

export const pack = async (folder) => {
  symlinkSync(join(root, "node_modules"), join(copy(folder), "node_modules"))
  await run(folder, "npm", "pack")
  return join(folder, `${manifest.name}-${manifest.version}.tgz`)
}

/** A user's project, with the programs in ./app and nothing installed. */
export const app = (folder) => {
  cpSync(join(import.meta.dirname, "app"), folder, { recursive: true })
  writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }))
  return folder
}

/** Installs without a registry: unpacks the tarball, and links the dependencies that it declares and no others. */
export const unpack = async (folder, tarball) => {
  const modules = join(folder, "node_modules")
  mkdirSync(join(modules, manifest.name), { recursive: true })
  await run(join(modules, manifest.name), "tar", "-xzf", tarball, "--strip-components=1")
  for (const name of Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies })) {
    mkdirSync(dirname(join(modules, name)), { recursive: true })
    symlinkSync(join(root, "node_modules", name), join(modules, name))
  }
  return folder
}

export const install = (folder, ...args) =>
  run(folder, "npm", "install", "--no-audit", "--no-fund", "--prefer-offline", ...args)
