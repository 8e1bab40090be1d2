/** The status page: one document that loads nothing else, and may run no script but its own. */
import { createHash } from "node:crypto"
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import html from "./index.html" with { type: "text" }
import script from "./script.js" with { type: "text" }
import style from "./style.css" with { type: "text" }

/** A browser hashes the text after it has turned CRLF into LF. */
const only = (text: string): string =>
  `'sha256-${createHash("sha256").update(text.replaceAll("\r\n", "\n")).digest("base64")}'`

const policy = `default-src 'none'; script-src ${only(script)}; style-src ${only(style)}; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`

export const page: HttpServerResponse.HttpServerResponse = HttpServerResponse.text(
  html.replace("</style>", (end) => style + end).replace("</script>", (end) => script + end),
  { contentType: "text/html; charset=utf-8", headers: { "content-security-policy": policy } }
)
