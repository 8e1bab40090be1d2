/** The TypeScript compiler, for tests of types. Nothing is written to disk, and no file is parsed twice. */
import { join } from "node:path"
import ts from "typescript"

export const root = join(import.meta.dirname, "../..")
const dist = join(root, "dist/")

/** Dependencies and the standard library, which are most of any program. */
const parsedOnce = new Map()

/**
 * A compiler over `files` and over `sources`, which are texts by their paths. It has the options of `config`.
 * It does not see the checkout's dist/, which may be stale.
 */
export const compile = ({ config = join(root, "tsconfig.json"), options, files = [], sources = {} }) => {
  const parsed = ts.getParsedCommandLineOfConfigFile(config, options, ts.sys)
  const host = ts.createCompilerHost(parsed.options)
  const parse = host.getSourceFile
  host.readFile = (path) => sources[path] ?? ts.sys.readFile(path)
  host.fileExists = (path) => path in sources || (!path.startsWith(dist) && ts.sys.fileExists(path))
  host.directoryExists = undefined
  host.getSourceFile = (path, how) => {
    if (!path.includes("/node_modules/")) return parse(path, how)
    if (!parsedOnce.has(path))
      parsedOnce.set(path, parse(path, { ...how, jsDocParsingMode: ts.JSDocParsingMode.ParseNone }))
    return parsedOnce.get(path)
  }
  return ts.createProgram([...files, ...Object.keys(sources)], parsed.options, host)
}

const emitted = {}

/** The declarations that the build for Effect 3 or 4 would put in dist/, by their paths. */
export const declarations = (version = 3) => {
  if (emitted[version]) return emitted[version]
  const config = join(root, version === 4 ? "tsconfig.v4.json" : "tsconfig.build.json")
  const { fileNames: files } = ts.getParsedCommandLineOfConfigFile(config, {}, ts.sys)
  const program = compile({ config, files, options: { noEmit: false, emitDeclarationOnly: true, noCheck: true } })
  const written = {}
  program.emit(undefined, (path, text) => Object.assign(written, { [path]: text }))
  emitted[version] = written
  return written
}

const four = {
  "#effect/*": [join(dist, "internal/effect/v4/*.d.ts")],
  "effect/*": [join(root, "node_modules/effect4/dist/*.d.ts")],
  "effect/testing": [join(root, "node_modules/effect4/dist/testing/index.d.ts")],
  effect: [join(root, "node_modules/effect4/dist/index.d.ts")]
}

/** Compiles `sources` as a user's: `effect-poller` is today's declarations, found through the package's `exports`. */
export const compileAsUser = (sources, version = 3) =>
  compile({ options: { paths: version === 4 ? four : {} }, sources: { ...declarations(version), ...sources } })

/** The errors in the files that `wanted` picks, each as `path:line: message`. No other file is checked. */
export const typeErrors = (program, wanted) =>
  program
    .getSourceFiles()
    .filter((file) => wanted(file.fileName))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
    .map(({ file, start, messageText }) => {
      const line = file.getLineAndCharacterOfPosition(start).line + 1
      return `${file.fileName}:${line}: ${ts.flattenDiagnosticMessageText(messageText, "\n")}`
    })
