import { existsSync, readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Root from "effect-poller"
import * as Node from "effect-poller/node"
import * as Promised from "effect-poller/promise"
import * as Testing from "effect-poller/testing"
import { expect, it } from "vitest"
import { compileAsUser, root, typeErrors } from "./support/types.js"

const files = (folder, suffix, options) =>
  readdirSync(join(root, folder), options)
    .filter((file) => file.endsWith(suffix))
    .map((file) => join(root, folder, file))
const pages = [...files(".", ".md"), ...files("docs", ".md", { recursive: true })]
const read = (path) => readFileSync(path, "utf8")

/** The first group of each match in a file, as the path and text of a module that has it on the same lines. */
const modulesIn = (path, pattern, complete = (code) => code) => {
  const text = readFileSync(path, "utf8")
  return Array.from(text.matchAll(pattern), (match, index) => {
    const above = text.slice(0, match.indices[1][0]).replace(/.+/g, "")
    return [`${path}.${index + 1}.ts`, `${above}${complete(match[1])}\nexport {}`]
  })
}

const entries = { "": Root, "/node": Node, "/testing": Testing, "/promise": Promised }

const importOf = (name) => {
  const [entry] = Object.entries(entries).find(([, exported]) => Object.hasOwn(exported, name)) ?? []
  if (entry !== undefined) return `import { ${name} } from "effect-poller${entry}"`
  const from = ["effect", "@effect/platform"].find((from) =>
    existsSync(join(root, "node_modules", from, "src", `${name}.ts`))
  )
  return from && /^[A-Z]/.test(name) && !(name in globalThis) ? `import * as ${name} from "${from}/${name}"` : ""
}

/** An example has no imports. It gets those of our exports and Effect's modules that it names and does not declare. */
const withImports = (comment) => {
  const code = comment.replace(/^ *\* ?/gm, "")
  const names = [...new Set(code.match(/\b[a-z]\w*/gi))]
  const free = names.filter((name) => !new RegExp(`\\b(const|let|class|function|type|interface) ${name}\\b`).test(code))
  return [code, ...free.map(importOf)].join("\n")
}

it("type-checks every ts block in the docs and every @example in the source", { timeout: 300_000 }, () => {
  const blocks = pages.flatMap((page) =>
    modulesIn(page, /^ *```(?:ts|typescript)\b(?! effect4).*\n([\s\S]*?)^ *```/dgm)
  )
  const examples = files("src", ".ts", { recursive: true }).flatMap((file) =>
    modulesIn(file, /@example\b([\s\S]*?)(?=\* @|\*\/)/dg, withImports)
  )
  expect(Math.min(blocks.length, examples.length)).toBeGreaterThan(0)
  const sources = Object.fromEntries([...blocks, ...examples])
  const program = compileAsUser(sources)
  expect(typeErrors(program, (path) => path in sources)).toEqual([])
})

it("type-checks the blocks that are marked for Effect 4", { timeout: 300_000 }, () => {
  const ownName = (code) => code.replaceAll("effect-poller-v4", "effect-poller")
  const sources = Object.fromEntries(
    pages.flatMap((page) => modulesIn(page, /^```ts effect4\n([\s\S]*?)^```/dgm, ownName))
  )
  expect(Object.keys(sources).length).toBeGreaterThan(0)
  expect(typeErrors(compileAsUser(sources, 4), (path) => path in sources)).toEqual([])
})

const prose = (page) => read(page).replace(/^ *```[\s\S]*?^ *```/gm, "")

/** As GitHub makes them. */
const anchors = (page) =>
  Array.from(prose(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-")
  )

it("has no relative link to a missing file or heading", () => {
  const broken = pages.flatMap((page) =>
    Array.from(
      prose(page)
        .replace(/`.*?`/g, "")
        .matchAll(/(?:\]\(|^\[.+\]: |(?:src|href)=")([^\s)"]+)/gm)
    )
      .map(([, link]) => link)
      .filter((link) => {
        if (URL.canParse(link)) return false
        const [path, anchor] = decodeURI(link).split("#")
        const target = path ? join(dirname(page), path) : page
        return !existsSync(target) || (anchor && target.endsWith(".md") && !anchors(target).includes(anchor))
      })
      .map((link) => `${page}: ${link}`)
  )
  expect(broken).toEqual([])
})
