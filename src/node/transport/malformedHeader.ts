/** Finds the header that made the parser refuse an answer, which the parser itself does not name. */
import { isToken } from "../../internal/http/client/requestParts.js"
import { snippet } from "../../internal/text.js"

const informational = /^(HTTP\/\S+ 1\d\d[\s\S]*?\r\n\r\n)+/

/** What is wrong with the first bad header in the bytes of an answer. It quotes no value, which may be a secret. */
export const malformedHeader = (raw: Buffer): string | undefined => {
  const text = raw.toString("latin1").replace(informational, "")
  if (!text.startsWith("HTTP/")) return undefined
  const end = text.indexOf("\r\n\r\n")
  const lines = text.slice(0, end === -1 ? text.lastIndexOf("\r\n") : end).split("\r\n")
  let previous = ""
  let isFramed = false
  for (const line of lines.slice(1)) {
    const about = (name: string, fault: string): string => `the answer's header "${snippet(name, 40)}" ${fault}`
    if (/^[ \t]/.test(line)) return about(previous, "runs over more than one line")
    const colon = line.indexOf(":")
    if (colon === -1) return about(line.replace(/[\s=].*/s, ""), "has no colon")
    const [name, value] = [line.slice(0, colon), line.slice(colon + 1)]
    if (!isToken(name)) return about(name, "has a space or another forbidden character in its name")
    if (/[^\t -~\x80-\xff]/.test(value)) return about(name, "has a control character in its value")
    if (/^content-length$/i.test(name) && !/^\s*\d{1,19}\s*$/.test(value)) return about(name, "is not a number")
    if (/^(content-length|transfer-encoding)$/i.test(name)) {
      if (isFramed) return about(name, "gives the body's length a second time")
      isFramed = true
    }
    previous = name
  }
  return undefined
}
