import { execFileSync } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"

const newKey = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"

/** Runs openssl commands in a folder that holds `files`, and gives the PEM text of the certificate and key they make. */
const made = (commands, files = {}) => {
  const cwd = mkdtempSync(join(tmpdir(), "poller-"))
  try {
    for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text)
    for (const command of commands) execFileSync("openssl", command.split(" "), { cwd, stdio: "pipe" })
    return { cert: readFileSync(join(cwd, "cert"), "utf8"), key: readFileSync(join(cwd, "key"), "utf8") }
  } finally {
    rmSync(cwd, { recursive: true })
  }
}

/** A private authority. `ca` is its certificate, and `issue` signs one for a server or client; 0 days is expired. */
export const authority = () => {
  const root = made([`req -x509 ${newKey} -keyout key -out cert -days 2 -subj /CN=authority`])
  const issue = ({ names = "DNS:localhost,DNS:api.test,IP:127.0.0.1,IP:::1", days = 2 } = {}) =>
    made(
      [
        `req ${newKey} -keyout key -out request -subj /CN=leaf`,
        `x509 -req -in request -CA ca -CAkey ca-key -set_serial 1 -days ${days} -extfile names -out cert`
      ],
      { ca: root.cert, "ca-key": root.key, names: `subjectAltName=${names}` }
    )
  return { ca: root.cert, root, issue }
}
