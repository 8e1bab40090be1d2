/** Every option of a poll. */
import * as Schema from "effect/Schema"
import { type Declared, type Flag, kinds, option } from "./option.js"
import * as Value from "./optionValues.js"

const expression = (help: string, takenBy: Flag["in"] = ["wait", "watch", "job"]): Declared<typeof Value.Text> =>
  option(Value.Text, { help, value: "EXPR", in: takenBy })

const file = (help: string, more: Partial<Flag> = {}): Declared<typeof Value.Name> =>
  option(Value.Name, { help, value: "FILE", local: true, ...more })

const value = "DURATION"

const time = {
  timeout: option(Value.TimeLimit, { value, in: kinds, help: "The hard deadline, or none. Default: 10m." }),
  for: option(Value.TimeLimit, { value, in: ["watch"], help: "How long to watch, or none. Default: 10m." }),
  interval: option(Value.Duration, { value, in: kinds, help: "The pause after a reading. Default: 5s." }),
  delay: option(Value.Duration, {
    value,
    in: kinds,
    help: "The wait before the first poll. A job is submitted at once."
  }),
  requestTimeout: option(Value.TimeLimit, { value, help: "The limit on one attempt, body included. Default: 30s." }),
  backoff: option(Value.Duration, { value, help: "The longest pause after one failure; it doubles. Default: 1s." }),
  maxBackoff: option(Value.Duration, { value, help: "Where the doubling stops. Default: 60s." }),
  maxRetries: option(Value.count(0), { value: "N", help: "Give up after this many retries in a row." }),
  maxAttempts: option(Value.count(1), { value: "N", help: "Give up after this many attempts in all." })
}

const pace = {
  maxInterval: option(Value.PositiveDuration, { value, help: "Double the pause, up to this, while nothing changes." }),
  intervalFrom: expression("Read the pause, in seconds, from the answer."),
  fixedRate: option(Value.Switch, { help: "Start polls on a grid, so that slow answers cause no drift." }),
  paceByProgress: option(Value.Switch, { help: "Pace by the finish that --progress implies." }),
  history: file("Pace by the past durations in this file, and add this one.", { in: ["wait", "job"] }),
  budget: option(Value.count(1), {
    value: "N",
    in: ["wait", "job"],
    help: "The requests that --history spends on an average run. Default: 10."
  })
}

const conditions = {
  until: expression("Done when this holds. A wait's default: any 2xx but 202."),
  failIf: expression("Rejected when this holds. It is judged first."),
  successIf: expression("Judged once done: false is rejected."),
  hold: option(Value.Duration, { value, in: ["wait"], help: "The condition must hold on every poll for this long." }),
  progress: expression("A percentage to draw as a bar, or text to show."),
  retryStatus: option(Value.Statuses, { value: "LIST", repeat: "list", help: "Retry these too, as in 404,409-410." }),
  acceptStatus: option(Value.Statuses, { value: "LIST", repeat: "list", help: "Take these statuses as readings." })
}

const job = {
  pollUrl: expression("The URL to poll, from the submit's answer.", ["job"]),
  resultUrl: expression("The URL of the result, from the last reading.", ["job"]),
  resultFrom: option(Value.oneOf("auto", "original", "location", "monitor"), {
    value: "PLACE",
    in: ["job"],
    help: "Where a monitored job's result is: auto, original, location or monitor."
  }),
  idempotencyKey: option(Value.Name, {
    value: "KEY|auto",
    in: ["job"],
    fills: true,
    help: "Send Idempotency-Key, which makes the submit safe to repeat."
  })
}

const feed = {
  changes: option(Value.Switch, { in: ["watch"], help: "Print a reading only if it differs from the last." }),
  items: expression("Print the items of this list instead of readings.", ["watch"]),
  id: expression("Drop items whose id, over `item`, has been seen.", ["watch"]),
  cursor: expression("What replaces {cursor} in the URL. Also sees `cursor` and the last `item`.", ["watch"]),
  startCursor: option(Value.Text, { value: "TEXT", in: ["watch"], help: "The first cursor. Default: empty." })
}

const readyOnly = { in: ["ready"] } as const

const readiness = {
  reverse: option(Value.Switch, { ...readyOnly, short: "r", help: "Wait for the resources to be gone." }),
  window: option(Value.Duration, {
    ...readyOnly,
    value,
    short: "w",
    help: "How long a file's size must stay the same. Default: 750ms."
  }),
  statusCodes: option(Value.Statuses, {
    ...readyOnly,
    value: "LIST",
    help: "The statuses that mean ready, as in 200-499. Default: 2xx."
  }),
  httpTimeout: option(Value.Duration, {
    ...readyOnly,
    value,
    help: "The limit on one HTTP check. Default: 0, for none."
  }),
  tcpTimeout: option(Value.Duration, { ...readyOnly, value, help: "The limit on one TCP check. Default: 300ms." }),
  commandTimeout: option(Value.Duration, {
    ...readyOnly,
    value,
    help: "The limit on one run of a command. Default: 0, for none."
  }),
  simultaneous: option(Value.count(1), {
    ...readyOnly,
    value: "N",
    short: "s",
    help: "Has no effect: a resource's checks never overlap."
  })
}

const request = {
  method: option(Value.Name, {
    value: "METHOD",
    short: "X",
    alias: "request",
    help: "Default: GET, or POST for data or a job."
  }),
  headers: option(Value.Headers, {
    value: "'NAME: VALUE'",
    short: "H",
    alias: "header",
    repeat: "list",
    in: kinds,
    fills: true,
    help: "A header. Repeatable."
  }),
  data: option(Value.Body, {
    value: "TEXT|@FILE",
    short: "d",
    repeat: "&",
    help: "The body. @- reads standard input."
  }),
  nextUrl: expression("The URL of the next poll, from each reading.", ["wait", "watch"]),
  noRedirects: option(Value.Switch, { in: kinds, help: "Take a 3xx as a reading." }),
  cookies: option(Value.Switch, { help: "Keep cookies between polls, in memory." }),
  maxBody: option(Value.Size, { value: "SIZE", help: "The limit on a decoded body. Default: 16MB." })
}

const credentials = {
  user: option(Value.Name, { value: "USER:PASS", short: "u", in: kinds, fills: true, help: "Basic authentication." }),
  tokenCommand: option(Value.Name, { value: "CMD", local: true, help: "A shell command that prints a bearer token." }),
  oauthTokenUrl: option(Value.Name, { value: "URL", fills: true, help: "Get tokens here, by client credentials." }),
  oauthClientId: option(Value.Name, { value: "ID", fills: true, help: "The OAuth client." }),
  oauthClientSecret: option(Value.Name, {
    value: "SECRET",
    fills: true,
    help: "Its secret, best given by the environment."
  }),
  oauthScope: option(Value.Name, { value: "SCOPE", help: "The scope to ask for." }),
  trustOrigin: option(Value.Names, {
    value: "ORIGIN",
    in: kinds,
    repeat: "list",
    fills: true,
    help: "Another origin that may have the credentials and headers."
  })
}

const network = {
  cacert: file("The authorities to trust: a PEM file, or its text.", { in: kinds }),
  cert: file("A client certificate: a PEM file, or its text.", { in: kinds }),
  key: file("Its private key: a PEM file, or its text.", { in: kinds }),
  insecure: option(Value.Switch, { short: "k", in: kinds, help: "Accept any server certificate." }),
  http2: option(Value.Switch, { help: "Offer HTTP/2 to https servers." }),
  unixSocket: file("Connect to this socket, whatever the URL's host."),
  proxy: option(Value.Name, {
    value: "URL",
    in: kinds,
    fills: true,
    help: "Default: HTTP_PROXY, HTTPS_PROXY and NO_PROXY."
  })
}

const push = {
  wakeSse: option(Value.Name, { value: "URL", fills: true, help: "Poll at once on any server-sent event." }),
  wakeWs: option(Value.Name, { value: "URL", fills: true, help: "Poll at once on any WebSocket message." }),
  wakeWebhook: option(Value.Address, { value: "HOST:PORT/PATH", local: true, help: "Poll at once on any POST there." })
}

const results = {
  output: file("Write the final body here, byte for byte, once it is whole.", { short: "o", in: ["wait", "job"] }),
  state: file("Save the poll's place here, and carry on from it after any stop."),
  notify: option(Value.Name, { value: "URL", in: kinds, fills: true, help: "POST the result line there." })
}

/** In the order of the help. */
export const groups = {
  Conditions: conditions,
  Time: time,
  "Pace (at most one)": pace,
  Jobs: job,
  "Changes and feeds": feed,
  Readiness: readiness,
  Request: request,
  Credentials: credentials,
  Network: network,
  Push: push,
  Results: results
}

export const Options = Schema.Struct({
  ...conditions,
  ...time,
  ...pace,
  ...job,
  ...feed,
  ...readiness,
  ...request,
  ...credentials,
  ...network,
  ...push,
  ...results
})

export type Options = typeof Options.Type
