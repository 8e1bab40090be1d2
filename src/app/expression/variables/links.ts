/** The `Link` header of RFC 8288. */

/** A target in angle brackets, or one of its parameters. A quoted value may hold commas, semicolons and brackets. */
const part = /<([^<>]*)>|;\s*([^\s=;,<]+)\s*(?:=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s;,]*)))?/g

interface Link {
  readonly target: string
  readonly params: Map<string, string>
}

const linksIn = (header: string): ReadonlyArray<Link> => {
  const links: Array<Link> = []
  for (const [, target, name = "", quoted, bare = ""] of header.matchAll(part)) {
    const params = links.at(-1)?.params
    if (target !== undefined) links.push({ target, params: new Map() })
    else if (!params?.has(name.toLowerCase())) params?.set(name.toLowerCase(), quoted ?? bare)
  }
  return links
}

/** Absolute URLs by lower-case `rel`. The first of a kind counts, and a link with an `anchor` is about something else. */
export const parseLinks = (header: string, base: URL | undefined): Readonly<Record<string, string>> => {
  const urls = new Map<string, string>()
  for (const { target, params } of linksIn(header)) {
    if (params.get("anchor") || !URL.canParse(target, base?.href)) continue
    for (const rel of params.get("rel")?.toLowerCase().match(/\S+/g) ?? []) {
      if (!urls.has(rel)) urls.set(rel, new URL(target, base).href)
    }
  }
  return Object.fromEntries(urls)
}
