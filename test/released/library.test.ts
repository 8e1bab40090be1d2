/** A program written against the release still compiles. */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"
import { expect, it } from "vitest"
import { compileAsUser, typeErrors } from "../support/types.js"

const kept = (name) => join(import.meta.dirname, "0.1.0", name)
const api = { [kept("api.d.ts")]: readFileSync(kept("api.d.ts"), "utf8") }

const errorsIn = (entries) => {
  const sources = Object.fromEntries(entries.map(([path, code]) => [kept(path), `${code}\nexport {}`]))
  const errors = typeErrors(compileAsUser({ ...api, ...sources }), (path) => path in sources)
  return errors.map((error) => error.replace(kept("/"), ""))
}

/** A module that compiles only if today's `name` at `path` can stand in for the released `symbol`. */
const standIn = (checker, path, name, symbol) => {
  const is = (kind) => Boolean(symbol.flags & ts.SymbolFlags[kind])
  const lines = [`import ${is("Value") ? "" : "type "}{ ${name} as Today } from "effect-poller${path}"`]
  // What is passed on from Effect has only to be there.
  if (symbol.declarations[0].getSourceFile().fileName.includes("/node_modules/")) return lines[0]
  if (is("Variable") || is("Function")) lines.push(`const fits: typeof import("released${path}").${name} = Today`)
  if (is("Interface") || is("TypeAlias")) {
    // Assignability would overlook an optional field that is gone.
    const fields = checker.getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol)).map((field) => field.name)
    const keys = fields.filter((field) => !field.startsWith("__@")).map((field) => `"${field}"`)
    const parameters = symbol.declarations.find((node) => node.typeParameters)?.typeParameters.map(() => "any")
    lines.push(`type Fields = Today${parameters ? `<${parameters}>` : ""}[${["never", ...keys].join(" | ")}]`)
  }
  return lines.join("\n")
}

/** The same for a class, which api.d.ts imports from the package just above its released declaration. */
const classStandIn = (module, [line, typeOnly, name]) =>
  typeOnly
    ? `${line}\ndeclare const today: ${name}\nconst fits: import(${module}).Released${name} = today`
    : `${line}\nconst fits: typeof import(${module}).Released${name} = ${name}`

it("has every released name at its released path, with a type that fits the released one", () => {
  const checker = compileAsUser(api).getTypeChecker()
  const checks = checker.getAmbientModules().flatMap((module) => {
    if (!module.name.startsWith('"released')) return []
    const path = module.name.slice('"released'.length, -1)
    const imports = module.declarations[0].getText().matchAll(/import (type )?\{ (\w+) \} from "effect-poller.*"/g)
    const classes = Array.from(imports, (found) => [`class ${found[2]}.ts`, classStandIn(module.name, found)])
    const names = (path.startsWith("/private/") ? [] : checker.getExportsOfModule(module)).flatMap((exported) => {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
      if (symbol.flags & ts.SymbolFlags.Class) return []
      return [[`effect-poller${path} ${exported.name}.ts`, standIn(checker, path, exported.name, symbol)]]
    })
    return [...classes, ...names]
  })
  expect(checks.length).toBeGreaterThan(200)
  expect(errorsIn(checks)).toEqual([])
})

it("compiles the release's type tests and examples", () => {
  const programs = [...readFileSync(kept("programs.md"), "utf8").matchAll(/^## (.*)\n\n```ts\n([\s\S]*?)^```/gm)]
  expect(programs).toHaveLength(59)
  // A result may have become a subtype of the released one, which breaks no caller.
  const allowingSubtypes = (code) => code.replaceAll(".toEqualTypeOf<", ".toExtend<")
  expect(errorsIn(programs.map(([, path, code]) => [path, allowingSubtypes(code)]))).toEqual([])
})
