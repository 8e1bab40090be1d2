import { join } from "node:path"
import ts from "typescript"

export const root = join(import.meta.dirname, "../..")

/** A compiler over `files` and over `sources`, which are texts by their paths. It has the options of `config`. */
export const compile = ({ config = join(root, "tsconfig.json"), options, files = [], sources = {} }) => {
  const parsed = ts.getParsedCommandLineOfConfigFile(config, options, ts.sys)
  const host = ts.createCompilerHost(parsed.options)
  host.readFile = (path) => sources[path] ?? ts.sys.readFile(path)
  host.fileExists = (path) => path in sources || ts.sys.fileExists(path)
  host.directoryExists = undefined
  return ts.createProgram([...files, ...Object.keys(sources)], parsed.options, host)
}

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
