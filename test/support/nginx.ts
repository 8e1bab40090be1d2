import { chmodSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { daemon, freePort } from "./daemon.js"

const fields = {
  status: "status",
  protocol: "server_protocol",
  connection: "connection",
  worker: "pid",
  gzip: "gzip_ratio"
}
const logFormat = JSON.stringify(Object.fromEntries(Object.entries(fields).map(([key, name]) => [key, `$${name}`])))
const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`)

/**
 * Starts the nginx at `program` on loopback, serving `files` from a folder of its own. `http` and `server` are more
 * directives for those blocks, and `tls` is `{ cert, key }` and maybe a `ca` for clients, as PEM text. Call `stop`.
 */
export const startNginx = async (program, { files = {}, http = "", server = "", tls, port } = {}) => {
  port ??= await freePort()
  const folder = mkdtempSync(join(tmpdir(), "poller-nginx-"))
  const at = (...parts) => join(folder, ...parts)
  // Under root, the workers run as nobody.
  chmodSync(folder, 0o755)
  mkdirSync(at("www"))
  const put = (name, text) => {
    writeFileSync(at("next"), text)
    renameSync(at("next"), at("www", name))
  }
  for (const [name, text] of Object.entries(files)) put(name, text)
  for (const [name, text] of Object.entries(tls ?? {})) writeFileSync(at(name), text)
  const configure = (directives) =>
    writeFileSync(
      at("nginx.conf"),
      `daemon off; pid nginx.pid; error_log error.log;
      events { worker_connections 4096; }
      http {
        ${temporary.join(" ")}
        log_format json '${logFormat}'; access_log access.log json;
        default_type application/json;
        ${http}
        server {
          listen 127.0.0.1:${port} ${tls ? "ssl http2; ssl_certificate cert; ssl_certificate_key key" : ""};
          ${tls?.ca ? "ssl_client_certificate ca; ssl_verify_client on;" : ""}
          root www;
          ${directives}
        }
      }`
    )
  configure(server)
  const { child, stop } = await daemon(program, ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], port)
  return {
    port,
    url: (path = "/") => `${tls ? "https" : "http"}://127.0.0.1:${port}${path}`,
    /** Replaces a file in one step. */
    put,
    /** One entry for each request that has been answered, with `fields` as text. */
    log: () =>
      readFileSync(at("access.log"), "utf8")
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    /** Hands over to new workers, with these directives in place of `server`. */
    reload: (directives = server) => {
      configure(directives)
      child.kill("SIGHUP")
    },
    stop: () => stop().then(() => rmSync(folder, { recursive: true, force: true }))
  }
}
