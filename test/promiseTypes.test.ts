import { join } from "node:path"
import ts from "typescript"
import { expect, it } from "vitest"
import { compileAsUser, root } from "./support/types.js"

const fileOf = (symbol) => symbol?.declarations?.[0]?.getSourceFile().fileName ?? ""

/** The ways by which the exports of an entry point lead to a type of Effect's. The error classes are not entered. */
const waysToEffect = (program, entry) => {
  const checker = program.getTypeChecker()
  const seen = new Set()
  const found = []
  const visit = (type, way) => {
    if (!type || seen.has(type) || way.length > 12) return
    seen.add(type)
    const files = [type.symbol, type.aliasSymbol].map(fileOf)
    if (files.some((file) => /node_modules\/@?effect/.test(file))) return void found.push(way.join("."))
    if (files.some((file) => file.endsWith("internal/errors.d.ts"))) return
    const parts = [type.types, type.aliasTypeArguments, type.target && checker.getTypeArguments(type), type.baseType]
    for (const part of parts.flat()) visit(part, way)
    if (files[0].includes("/node_modules/") || !(type.flags & ts.TypeFlags.Object)) return
    const member = (symbol) => visit(checker.getTypeOfSymbol(symbol), [...way, symbol.name])
    for (const signature of type.getCallSignatures()) {
      signature.parameters.forEach(member)
      visit(signature.getReturnType(), [...way, "result"])
    }
    type.getProperties().forEach(member)
  }
  const module = checker.getSymbolAtLocation(program.getSourceFile(join(root, "dist", entry)))
  for (const exported of checker.getExportsOfModule(module)) {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
    visit(checker[symbol.flags & ts.SymbolFlags.Value ? "getTypeOfSymbol" : "getDeclaredTypeOfSymbol"](symbol), [
      symbol.name
    ])
  }
  return found
}

it("has no type of Effect's in any signature of the Promise entry point", { timeout: 300_000 }, () => {
  const program = compileAsUser({})
  expect(waysToEffect(program, "promise.d.ts")).toEqual([])
  expect(waysToEffect(program, "Page.d.ts")).toContain("pauseWhenHidden.result.wake")
})
