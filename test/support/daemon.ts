import { spawn } from "node:child_process"
import { once } from "node:events"
import net from "node:net"
import { setTimeout as sleep } from "node:timers/promises"

/** A port that nothing listens on. It lies below the ephemeral range, so no other test's server is given it. */
export const freePort = async () => {
  for (;;) {
    const server = net.createServer().listen(10_000 + Math.floor(Math.random() * 20_000), "127.0.0.1")
    if (await once(server, "listening").catch(() => false)) {
      const { port } = server.address()
      await once(server.close(), "close")
      return port
    }
  }
}

const accepts = async (port) => {
  const socket = net.connect(port, "127.0.0.1")
  return once(socket, "connect")
    .then(Boolean, () => false)
    .finally(() => socket.destroy())
}

/** Runs a server in the foreground, and waits until it listens on `port`. It ends with this process at the latest. */
export const daemon = async (program, args, port, options) => {
  const child = spawn(program, args, { ...options, stdio: ["ignore", "ignore", "pipe"] })
  let stderr = ""
  child.stderr.on("data", (text) => {
    stderr += text
  })
  const closed = once(child, "close")
  const kill = () => child.kill()
  process.on("exit", kill)
  while (!(await accepts(port))) {
    if (child.exitCode !== null) throw new Error(`${program} did not start: ${await closed.then(() => stderr)}`)
    await sleep(20)
  }
  const stop = async () => {
    process.off("exit", kill)
    kill()
    await closed
  }
  return { child, stop, log: () => stderr }
}
