import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as TestClock from "effect/TestClock"
import * as TestContext from "effect/TestContext"
import { describe, expect, it, vi } from "vitest"
import { decodePoll } from "../../src/app/config/pollSpec.js"
import { Rules } from "../../src/app/expression/pollRules.js"
import { answerOf, outputOf, read, rulesOf } from "./support.js"

const holds = (rules, answer) => Either.getOrThrow(rules.holds("until", answer))
const failure = (result) => {
  const { _tag, message } = Either.getOrThrow(Either.flip<unknown, { _tag: string; message: string }>(result))
  return `${_tag}: ${message}`
}

describe("commands and files", () => {
  it.each([
    ["PONG\n", 'text == "PONG"'],
    ["PONG\r\n\r\n\n", 'text == "PONG"'],
    ["a\nb \n", 'text.endsWith("b ") && size(text) == 4'],
    ["PONG\n", 'text == "PONG\\n"'],
    ["PONG\r\n", 'text == "PONG\\r\\x0a"'],
    ["PONG\n", 'text.matches(r"G\\n$")'],
    ["PONG\n", 'text.matches("^PONG$")'],
    ["C:\\new\n", 'text == "C:\\\\new"']
  ])("%j satisfies %s", async (stdout, until) => expect(holds(await rulesOf({ until }), outputOf(stdout))).toBe(true))

  it("leaves a server's text whole, and each expression its own view", async () => {
    expect(await read("text", answerOf("PONG\n"))).toBe("PONG\n")
    const rules = await rulesOf({ until: 'text == "a\\n"', successIf: 'text == "a"' })
    expect(Either.getOrThrow(rules.judge(outputOf("a\n"), false)).state).toBe("done")
  })

  const broken = () => outputOf("", 1, "connection refused\n")

  it.each(['!text.contains("Pending")', 'text != "7"', "!has(body.error)", "lines.all(l, l.ready)", "true"])(
    "%s does not hold for a command that only complained",
    async (until) => {
      const rules = await rulesOf({ until })
      expect(holds(rules, broken())).toBe(false)
      expect(rules.why(broken(), false)).toContain("did not hold, as the command failed, and wrote only to stderr")
      expect([holds(rules, outputOf("", 1)), holds(rules, outputOf("", 0, "a notice"))]).toEqual([true, true])
      expect(rules.warnings).toEqual([])
    }
  )

  it.each(['text == ""', "size(text) == 0", 'text.matches("^$")', "body == null", 'text.trim() == "" || text != "a"'])(
    "%s holds for it, with one warning",
    async (until) => {
      const rules = await rulesOf({ until })
      expect([holds(rules, broken()), holds(rules, broken())]).toEqual([true, true])
      expect(rules.warnings).toEqual([expect.stringContaining("wrote only to stderr")])
    }
  )

  it("judges it as written by --fail-if, or where status is read", async () => {
    const rules = await rulesOf({ until: 'status == 1 && text != "x"', failIf: 'text != "x"' })
    expect([holds(rules, broken()), rules.holds("failIf", broken())]).toEqual([true, Either.right(true)])
    expect(rules.warnings).toEqual([])
  })
})

describe("messages", () => {
  const body = { n: 1, state: "a\nb", big: "x".repeat(500), jobs: [..."abbcd"].map((state) => ({ state })) }
  const headers = { "x-api-key": "abc", etag: "v1" }
  const env = { OLD: "1.4.2", TOKEN: "hunter2,secret9", PIN_KEY: "7", DB: "postgres://app:p@ss@db/x" }
  const why = async (until, answer = answerOf(body, headers)) =>
    (await rulesOf({ until }, env)).why(answer, false)?.replace(/.*' did not hold/, "")

  it.each([
    ["body.n == 0", ", as body.n is 1"],
    ["false", ""],
    ["body.n == 0 && status == 200", ", as body.n is 1"],
    ['body.n > 1 || status != 200 || body.state == "x"', ', as body.n is 1, status is 200 and body.state is "a\\nb"'],
    ["body.n == 1 && body.a.b", ", as body.a is missing and body.n is 1"],
    ["has(body.error)", ", as body.error is missing"],
    ['body.big == ""', `, as body.big is "${"x".repeat(99)}…`],
    ['body.jobs.all(j, j.state < "c")', expect.stringMatching(/ and j.state is "a" then "b" then "c"$/)],
    ['env.DB == ""', ', as env.DB is "postgres://app:***@db/x"'],
    ["headers.etag == env.OLD", ', as headers.etag is "v1" and env.OLD is "1.4.2"'],
    ['headers["x-api-key"] == env.PIN_KEY', ', as headers["x-api-key"] is *** and env.PIN_KEY is ***'],
    ['env.TOKEN.split(",").exists(t, t == "")', ", as env.TOKEN is *** and t is *** then ***"]
  ])("%s", async (until, reason) => expect(await why(until)).toEqual(reason))

  it("masks a credential wherever it turns up", async () => {
    expect(await why("body.echo != env.TOKEN", answerOf({ echo: env.TOKEN }))).not.toContain("hunter2")
    expect(await read("int(env.TOKEN)", answerOf(""), env)).toContain('"***" is not an integer')
    const rules = await rulesOf({ items: "env.TOKEN + env.OLD" }, env)
    expect(failure(rules.items(answerOf("")))).toContain('must give a list, but gave "***1.4.2"')
    expect(rules.credentials).toEqual([["TOKEN", env.TOKEN]])
  })

  it("escapes a server's text", async () =>
    expect(await read("int(body)", answerOf('"\\u001b[2J\\nx"'))).toContain(
      '"\\u001b[2J x" is not an integer, in int(body)'
    ))

  it("warns once of a number that is compared with digits, and keeps the result", async () => {
    const rules = await rulesOf({ until: "body.n == 3", failIf: 'body.m != "3"' })
    expect([holds(rules, answerOf({ n: "three" })), rules.warnings]).toEqual([false, []])
    expect([holds(rules, answerOf({ n: "3" })), holds(rules, answerOf({ n: "4" }))]).toEqual([false, false])
    expect(rules.holds("failIf", answerOf({ m: 3 }))).toEqual(Either.right(true))
    expect(rules.warnings).toEqual([expect.stringContaining("--until: body.n == 3 compares a number with a string")])
  })
})

describe("variables", () => {
  it("reads the environment by written names", async () => {
    const source = '[env.A, env["A"], has(env.B), env.?B.orValue("b"), has(env.constructor), [1].map(env, env)]'
    expect(await read(source, answerOf(""), { A: "a" })).toEqual(["a", "a", false, "b", false, [1]])
    for (const print of ["env", "env[body.name]", "size(env)"]) {
      await expect(rulesOf({ print })).rejects.toThrow("env takes a name that is written out")
    }
  })

  it("takes an unset variable as missing, and says so once", async () => {
    const rules = await rulesOf({ until: "text != env.OLD" })
    expect([holds(rules, answerOf("a")), holds(rules, answerOf("b"))]).toEqual([false, false])
    expect(rules.warnings).toEqual(["--until has no value, as OLD is not set"])
  })

  it.each(['text == "${OLD}"', "status == ${OLD}", 'text == "v${OLD:-1}"'])("refuses %s", (until) =>
    expect(rulesOf({ until })).rejects.toThrow("write env.OLD")
  )

  it("keeps the environment from a poll that came through the API", async () => {
    const compile = (until, from) =>
      Effect.runPromise(
        Effect.flatMap(decodePoll({ wait: "http://h/", until }, from), (poll) => Rules.compile(poll, {}))
      )
    await expect(compile("has(env.HTTP_PROXY)", "api")).rejects.toThrow("through the API cannot read env")
    await expect(compile("body.env.exists(env, env.on)", "api")).resolves.toBeInstanceOf(Rules)
    await expect(compile("has(env.HTTP_PROXY)", "local")).resolves.toBeInstanceOf(Rules)
  })

  it("has the attempt's latency, and one now for each answer", () =>
    Effect.gen(function* () {
      const rules = yield* Rules.compile(yield* decodePoll({ wait: "http://h/", print: "[now, latency]" }, "local"), {})
      const first = answerOf("")
      const before = yield* rules.value("print", first)
      yield* TestClock.adjust("1 minute")
      expect(before).toEqual(["1970-01-01T00:00:00.000Z", 12.5])
      expect(yield* rules.value("print", first, {})).toEqual(before)
      expect(yield* rules.value("print", answerOf(""))).toEqual(["1970-01-01T00:01:00.000Z", 12.5])
    }).pipe(Effect.provide(TestContext.TestContext), Effect.runPromise))

  it.each([
    ['<http://h/2>; rel="next", <http://h/9>; rel=last', { next: "http://h/2", last: "http://h/9" }],
    ["<?page=2>;REL = Next", { next: "http://api.test/v1/list?page=2" }],
    [
      '</a,b;c>; title="x, <y>; rel=z \\" ,"; rel="next last"',
      { next: "http://api.test/a,b;c", last: "http://api.test/a,b;c" }
    ],
    ["</1>; rel=next; rel=prev, </2>; rel=next", { next: "http://api.test/1" }],
    ['</1>; rel=next; anchor="#other", <http://[>; rel=prev, </3>, junk', {}],
    [undefined, {}]
  ])("reads the links of %s", async (link, links) => expect(await read("links", answerOf("", { link }))).toEqual(links))
})

describe("monitors and notices", () => {
  it("says why an answer is unhealthy", async () => {
    const rules = await rulesOf({ healthy: "body.load < 5" })
    const reasons = [{ load: 1 }, { load: 7 }, { load: "high" }, "<html>"].map((body) => rules.health(answerOf(body)))
    expect(reasons.map(Either.getOrThrow)).toEqual([
      undefined,
      "--healthy 'body.load < 5' did not hold, as body.load is 7",
      expect.stringContaining("there is no string < number"),
      expect.stringContaining("not JSON")
    ])
  })

  it("gives a notice any JSON, or none where a value is missing", async () => {
    const notifyBody = '{"text": env.APP + " is " + event.state, "n": [1, 2.5, null], ?"why": event.?error}'
    const rules = await rulesOf({ notifyBody }, { APP: "shop" })
    expect(rules.notice({ state: "up", error: undefined })).toEqual(
      Either.right({ text: "shop is up", n: [1, 2.5, null] })
    )
    expect(rules.notice({ type: "result" })).toEqual(Either.right(undefined))
    expect(rules.notice({ state: 1 })).toEqual(Either.left(expect.stringMatching(/^--notify-body failed: there is no/)))
    expect((await rulesOf({ until: "true" })).notice({ a: 1 })).toEqual(Either.right({ a: 1 }))
    await expect(rulesOf({ notifyBody: "state" })).rejects.toThrow("event.state")
  })
})

describe("a second for each answer", () => {
  /** From here on, each look at the clock takes a millisecond. It is set far back, so that no rest outlasts the test. */
  const slowClock = () => {
    let time = -1e9
    vi.spyOn(performance, "now").mockImplementation(() => time++)
  }
  const list = (length) => answerOf(Array.from({ length }, (_, id) => ({ id })))
  const scan = "body.all(x, has(x.id))"
  const tooSlow = (flag) => expect.stringContaining(`Fatal: ${flag} took more than a second for one answer`)

  it("is shared by its expressions, and starts again for the next", async () => {
    const rules = await rulesOf({ until: scan, successIf: scan })
    slowClock()
    expect(failure(rules.judge(list(600), false))).toEqual(tooSlow("--success-if"))
    expect(Either.isRight(rules.judge(list(400), false))).toBe(true)
  })

  it("is shared by the ids of its items", async () => {
    const rules = await rulesOf({ id: "item.id" })
    expect(rules.ids(list(0), [{ id: 1 }, {}])).toEqual(Either.right([1, null]))
    slowClock()
    expect(failure(rules.ids(list(0), Array(2000).fill({ id: 1 })))).toEqual(tooSlow("--id"))
  })

  it("ends a monitor, and holds for what is only shown", async () => {
    const [monitor, shown] = [await rulesOf({ healthy: scan }), await rulesOf({ progress: scan })]
    const answer = list(2000)
    slowClock()
    expect(failure(monitor.health(answer))).toEqual(tooSlow("--healthy"))
    expect(shown.progress(answer)).toBeUndefined()
    vi.restoreAllMocks()
    expect(failure(await Effect.runPromise(Effect.either(shown.admit(answer))))).toEqual(tooSlow("--progress"))
  })

  it("does not count a pause of the whole process", async () => {
    const rules = await rulesOf({ until: scan })
    let looks = 0
    vi.spyOn(performance, "now").mockImplementation(() => (looks++ < 10 ? -1e9 : -1e9 + 60_000))
    expect(holds(rules, list(100))).toBe(true)
  })

  it("lets a timer run after a slow answer, before the next is read", async () => {
    const rules = await rulesOf({ until: "true" })
    const now = performance.now()
    const order: Array<string> = []
    const clock = vi
      .spyOn(performance, "now")
      .mockReturnValue(now)
      .mockReturnValueOnce(now - 20)
    holds(rules, list(0))
    setTimeout(() => {
      order.push("timer")
      clock.mockRestore()
    }, 5)
    await Effect.runPromise(rules.admit(list(0)))
    expect([...order, "admitted"]).toEqual(["timer", "admitted"])
  })

  it("is not spent twice on notices", async () => {
    const rules = await rulesOf({ notifyBody: "event.items.all(x, true)" })
    slowClock()
    const overrun = Either.left("--notify-body took more than a second for one answer")
    expect([rules.notice({ items: Array(2000).fill(1) }), rules.notice({ items: [] })]).toEqual([overrun, overrun])
  })
})
