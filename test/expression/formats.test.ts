import { describe, expect, it } from "vitest"
import { answerOf, read } from "./support.js"

describe("lines", () => {
  const lines = (text) => read("lines", answerOf(text))

  it.each([
    '{"id":1}\n9007199254740993\nnull',
    '\ufeff{"id":1}\r\n\r\n  \r\n9007199254740993\r\n\ufeffnull\r\n',
    '{"id":1}\r9007199254740993\rnull\r',
    Buffer.from('\ufeff{"id":1}\n9007199254740993\nnull\n', "utf16le")
  ])("case %#", async (text) => expect(await lines(text)).toEqual([{ id: 1 }, 9007199254740993n, null]))

  it("is empty for no text", async () => expect(await lines("")).toEqual([]))

  it("says which line is broken", async () =>
    expect(await lines('1\n\n{"id":')).toBe('Retryable: line 3 is not JSON: {"id":'))

  it("has limits", async () => {
    expect(await lines(`1\n${"[".repeat(501)}`)).toBe("Fatal: the JSON of line 2 is nested more than 500 deep")
    expect(await lines("\n".repeat(500_000))).toEqual([])
    for (const last of ["1", "\n1"]) {
      expect(await lines("\n".repeat(500_000) + last)).toBe("Fatal: the text has more than 500000 lines")
    }
  })
})

describe("xml", () => {
  const xml = (text, type?) => read("xml", answerOf(text, { "content-type": type }))

  const rss = (encoding = "UTF-8") => `<?xml version="1.0" encoding="${encoding}"?>
<?xml-stylesheet href="feed.xsl"?>
<!-- generated -->
<rss version="2.0" xmlns:dc="http://purl.org/dc/elements/1.1/">
  <channel>
    <item>
      <guid isPermaLink="false">007</guid>
      <title>
        Café &amp; €5 &#8217;&#x1F600;
      </title>
      <dc:creator>1.50</dc:creator>
      <category>a</category><category/>
      <description><![CDATA[<p>one &amp;
two</p>]]></description>
    </item>
  </channel>
</rss>
`
  const item = {
    guid: { "@isPermaLink": "false", "#text": "007" },
    title: "Café & €5 ’😀",
    creator: "1.50",
    category: ["a", ""],
    description: "<p>one &amp;\ntwo</p>"
  }
  const windows = (text) => Buffer.from(text.replace("€", "\x80"), "latin1")

  it.each([
    ["clean", rss()],
    ["with a byte order mark", `\ufeff${rss()}`],
    ["with CRLF", rss().replaceAll("\n", "\r\n")],
    ["after blank lines", `\n \r\n${rss()}\n\n`],
    ["in its declared encoding", windows(rss("windows-1252")), "application/rss+xml"],
    ["in Latin-1 that is really Windows-1252", windows(rss("ISO-8859-1"))],
    ["in the content type's encoding", windows(rss()), "text/xml; charset=windows-1252"],
    ["under a server's default of UTF-8", windows(rss("ISO-8859-1")), "text/xml; charset=utf-8"],
    ["under a server's default of Latin-1", rss(), "text/xml; charset=ISO-8859-1"],
    ["in UTF-16", Buffer.from(`\ufeff${rss("UTF-16")}`, "utf16le")],
    ["in UTF-16 without a mark", Buffer.from(rss("UTF-16"), "utf16le").swap16()],
    ["in UTF-8 that says UTF-16", rss("utf-16")]
  ])("reads RSS %s", async (_, text, type?) =>
    expect(await xml(text, type)).toEqual({ rss: { "@version": "2.0", channel: { item: [item] } } })
  )

  it("reads Atom", async () => {
    const atom = `<a:feed xmlns:a="http://www.w3.org/2005/Atom" xml:lang="en"><a:entry>
      <a:link href="http://h/?a=1&amp;b=2"/><title xmlns="urn:x">One</title><__proto__>p</__proto__></a:entry></a:feed>`
    const entry = JSON.parse('{"link": {"@href": "http://h/?a=1&b=2"}, "title": "One", "__proto__": "p"}')
    expect(await xml(atom)).toEqual({ feed: { "@lang": "en", entry: [entry] } })
  })

  it("has no items in an empty feed or an empty answer", async () => {
    for (const text of ["<rss><channel/></rss>", ""]) {
      expect(await read("xml.rss.channel.item", answerOf(text))).toBeUndefined()
    }
  })

  it("leaves entities as they are written", async () => {
    const doctype = '<!DOCTYPE a [<!ENTITY b "ha"><!ENTITY c "&b;&b;"><!ENTITY d SYSTEM "other.xml">]>'
    expect(await xml(`${doctype}<a>&c;&d;&nbsp;</a>`)).toEqual({ a: "&c;&d;&nbsp;" })
  })

  it.each([
    ["<a>😀😀\r\n<b>x</c></a>", "line 2, column 5: Missing end tag for element b"],
    ['\n<?xml version="1.0"?>\n<a><b>', "line 3, column 7: Missing end tag"],
    ["<a>fish & chips</a>", "line 1, column 11: Unterminated reference"],
    ["<a/><b/>", "line 1, column 5: Extra content"],
    ['{"error": 1}', "line 1, column 1: Root element is missing"],
    [windows("<a>\nCafé</a>"), "line 2, column 4: this is not UTF-8"]
  ])("says where %j is broken", async (text, where) =>
    expect(await xml(text)).toContain(`Retryable: the XML is broken at ${where}`)
  )

  it("has limits", async () => {
    const nested = (depth) => "<a>".repeat(depth) + "</a>".repeat(depth)
    expect(await xml(nested(100))).toHaveProperty("a.a.a")
    for (const depth of [101, 100_000])
      expect(await xml(nested(depth))).toBe("Fatal: the XML is nested more than 100 deep")
    expect(await xml("<a/>".repeat(1_000_001))).toContain("Fatal: the XML has more than 1000000 tags")
    expect(await xml(Buffer.alloc(16_000_001))).toBe("Fatal: the XML is larger than 16 MB")
    expect(await xml('<?xml version="1.0" encoding="x-own"?><a/>')).toBe(
      "Fatal: the XML is in an unknown encoding, x-own"
    )
  })
})

it("parses neither unless it is read", async () =>
  expect(await read("status == 200 || has(xml.a) || size(lines) > 0", answerOf("{<"))).toBe(true))
