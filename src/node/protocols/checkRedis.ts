/** Redis's PING, after AUTH if there is a password. */
import * as Redacted from "effect/Redacted"
import type { Questions } from "./endpointUrl.js"
import { down, type Health, notSpeaking, ready, unsure } from "./readiness.js"
import type { Wire } from "./Wire.js"

/** The errors with which a server turns every client away. */
const notServing = /^-(LOADING|BUSY|MASTERDOWN|CLUSTERDOWN|MISCONF)\b/

/** What Redis 6 and later, and Redis 5, say to a password that they did not need. */
const needsNoPassword = /^-ERR .*(without any password configured|no password is set)/

/** Gives the first line of the reply. Each word is sent with its length, so a password stays one word. */
const ask = async (wire: Wire, ...words: ReadonlyArray<string>): Promise<string> => {
  wire.write(`*${words.length}\r\n`, ...words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`))
  const kind = (await wire.read(1)).toString()
  return kind === "+" || kind === "-" ? kind + (await wire.readLine()) : kind
}

const refusal = (reply: string, password: string | undefined): Health => {
  if (!reply.startsWith("-")) return notSpeaking("Redis")
  const masked = password ? reply.slice(1).replaceAll(password, "***") : reply.slice(1)
  // A server that has no AUTH command quotes the start of its arguments. A full stop would be doubled in messages.
  return (notServing.test(reply) ? down : unsure)(masked.replace(/, with args beginning with.*|\.$/s, ""))
}

export const check = async (question: Questions["redis"], wire: Wire): Promise<Health> => {
  const { server, tls, user } = question
  const password = question.password && Redacted.value(question.password)
  await wire.connect(server)
  await wire.secure(server, tls)
  const login = password ? await ask(wire, "AUTH", ...(user ? [user] : []), password) : "+OK"
  const unneeded = needsNoPassword.test(login)
  if (!login.startsWith("+") && !unneeded) return refusal(login, password)

  const reply = await ask(wire, "PING")
  if (reply === "+PONG") return ready("PONG", unneeded ? "Redis has no password, though the URL gives one" : undefined)
  if (!reply.startsWith("-NOAUTH")) return refusal(reply, password)
  // Redis asks for the password before it looks at whether it is loading.
  return ready(
    "NOAUTH: it wants a password",
    "Redis answered NOAUTH, and may still be loading: give its password in the URL"
  )
}
