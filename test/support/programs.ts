import { existsSync, readdirSync } from "node:fs"
import { delimiter, join } from "node:path"

const postgres = "/usr/lib/postgresql"
const folders = [
  ...process.env.PATH.split(delimiter),
  "/usr/sbin",
  ...(existsSync(postgres) ? readdirSync(postgres).map((version) => join(postgres, version, "bin")) : [])
]

/** The path of a program that some tests need. Without it they are skipped with a note, or under CI they fail. */
export const installed = (name) => {
  const path = folders.map((folder) => join(folder, name)).find(existsSync)
  if (path) return path
  if (process.env.POLLER_TEST_ALL) throw new Error(`${name} is not installed`)
  console.warn(`Skipping the tests that need ${name}, which is not installed.`)
  return undefined
}
