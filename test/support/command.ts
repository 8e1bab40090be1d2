import { spawn } from "node:child_process"
import { once } from "node:events"
import { join } from "node:path"
import { onTestFinished } from "vitest"
import { scratch } from "./scratch.js"

export const bin = join(import.meta.dirname, "../../dist/bin/poller.js")

/** Flags that keep a test on real sockets short. */
export const quick = ["--interval", "20ms", "--backoff", "10ms", "--max-backoff", "40ms"]
export const untilDone = ["--until", 'body.state == "done"']

/** Starts the built command with an empty environment. `args` may nest; `output` fills as the command runs. A shell runs `before` first, to set limits or redirect. */
export const start = (args, { env = {}, cwd = scratch(), input, before } = {}) => {
  const [program, ...words] = [
    ...(before ? ["sh", "-c", `${before}; exec "$@"`, "sh"] : []),
    process.execPath,
    bin,
    ...args.flat(3).map(String)
  ]
  const child = spawn(program, words, {
    cwd,
    env: { PATH: process.env.PATH, ...env }
  })
  child.stdin.on("error", () => {}).end(input)
  onTestFinished(() => void child.kill("SIGKILL"))
  const output = {
    stdout: "",
    stderr: "",
    /** The whole JSON lines so far, or those of one type. */
    lines: (type) =>
      output.stdout
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line))
        .filter((line) => type === undefined || line.type === type)
  }
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text
    })
  }
  const ended = once(child, "close").then(([code, signal]) => ({ ...output, code, signal }))
  const kill = (signal) => {
    child.kill(signal)
    return ended
  }
  return { child, output, ended, kill }
}

/** Runs the built command to its end. */
export const poller = (args, options) => start(args, options).ended

/** Runs it with stdout added to the file `out`, where no file can grow past `bytes`, a multiple of 512. */
export const onFullDisk = (args, cwd, bytes) => poller(args, { cwd, before: `ulimit -f ${bytes / 512}; exec >>out` })
