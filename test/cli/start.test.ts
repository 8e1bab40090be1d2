import { existsSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it, vi } from "vitest"
import { poller, start } from "../support/command.js"
import { isRunning, pidIn } from "../support/processes.js"
import { scratch } from "../support/scratch.js"

const server = "echo up, at last; sleep 60 & echo $! > pid; wait"

it("starts each server, passes its output on, runs the command and stops them", async () => {
  const cwd = scratch()
  const args = ["ready", "pid", "built", "-w", 0, "-i", 20, "--start", server, "--start", "touch built"]
  const ended = await poller([args, "--", "sh", "-c", 'kill -0 "$(cat pid)" && exit 7'], { cwd })
  expect(ended).toMatchObject({ code: 7, stdout: "up, at last\n", stderr: "" })
  expect(isRunning(await pidIn(join(cwd, "pid")))).toBe(false)
})

it("exits 3 at once when a server fails, and runs nothing", async () => {
  const cwd = scratch()
  const failing = "until test -s pid; do sleep 0.02; done; exit 9"
  const { code, stderr } = await poller(
    ["ready", "never", "--start", server, "--start", failing, "--", "touch", "ran"],
    { cwd }
  )
  expect([code, stderr]).toEqual([3, `poller: --start '${failing}': the command ended with exit code 9\n`])
  expect([isRunning(await pidIn(join(cwd, "pid"))), existsSync(join(cwd, "ran"))]).toEqual([false, false])
})

it.each([
  ["SIGINT", 130, "never"],
  ["SIGHUP", 129, "never"],
  ["SIGQUIT", 131, "never"],
  ["SIGTERM", 143, "pid"]
])("stops the server on %s, with %i, while it waits for %s", async (signal, code, resource) => {
  const cwd = scratch()
  const tests = ["sh", "-c", "echo $$ > tests; exec sleep 60"]
  const running = start(["ready", resource, "-w", 0, "-i", 20, "--start", server, "--", tests], { cwd })
  const pid = await pidIn(join(cwd, "pid"))
  if (resource === "pid") await pidIn(join(cwd, "tests"))
  expect([(await running.kill(signal)).code, isRunning(pid)]).toEqual([code, false])
})

it("warns of an old server, and refuses to start one for no command", async () => {
  const cwd = scratch()
  writeFileSync(join(cwd, "old"), "")
  const [old, alone] = await Promise.all([
    poller(["ready", "old", "-w", 0, "--start", "true", "--", "true"], { cwd }),
    poller(["ready", "old", "--start", "touch ran"], { cwd })
  ])
  expect(old).toMatchObject({ code: 0, stderr: expect.stringContaining("an old server may hold the port") })
  expect(alone).toMatchObject({ code: 2, stderr: expect.stringContaining("--start: needs a command after --") })
  expect(existsSync(join(cwd, "ran"))).toBe(false)
})

it("kills a command that ignores SIGTERM when a second signal ends us at once", async () => {
  const cwd = scratch()
  const running = start(["wait", "command:trap 'touch asked' TERM; echo $$ > pid; while :; do sleep 0.01; done"], {
    cwd
  })
  const pid = await pidIn(join(cwd, "pid"))
  running.child.kill("SIGINT")
  await vi.waitUntil(() => existsSync(join(cwd, "asked")) || !isRunning(pid), { interval: 5, timeout: 20_000 })
  expect((await running.kill("SIGINT")).code).toBe(130)
  await expect.poll(() => isRunning(pid)).toBe(false)
})
