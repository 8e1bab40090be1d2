// Text from polls and servers reaches the page through textContent and attributes only.
const $ = (selector) => document.querySelector(selector)

const rows = new Map()
const filters = new Map()
/** Where each page after the first starts. */
let cursors = []
let state = "all"
let turn = 0

const put = (element, text) => {
  if (element.textContent !== text) element.textContent = text
}

const complain = (message) => {
  put($("#problem"), message)
  $("#problem").hidden = message === ""
}

const call = async (method, path, body) => {
  const token = sessionStorage.getItem("token")
  const headers = { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) }
  const response = await fetch(path, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error("The service cannot be reached.")
  })
  $("#login").hidden = response.status !== 401
  $("main").hidden = response.status === 401
  if (response.status === 401) throw new Error(token ? "That token is wrong." : "")
  const answer = await response.json().catch(() => ({}))
  if (response.ok) return answer
  if (response.status !== 404) throw new Error(answer.error ?? `The service answered ${response.status}.`)
}

const pathOf = (id) => `polls/${encodeURIComponent(id)}`

const span = (millis) => {
  const seconds = Math.max(0, Math.round(millis / 1000))
  if (seconds < 60) return `${seconds}s`
  if (seconds < 3600) return `${Math.floor(seconds / 60)}m ${seconds % 60}s`
  if (seconds < 86_400) return `${Math.floor(seconds / 3600)}h ${Math.floor(seconds / 60) % 60}m`
  return `${Math.floor(seconds / 86_400)}d ${Math.floor(seconds / 3600) % 24}h`
}

const left = (time) => Date.parse(time) - Date.now()
const clock = (time) => new Date(time).toLocaleTimeString()

const act = (...request) => call(...request).then(refresh, (error) => alert(error.message))

const showRow = (poll) => {
  const { id, endedAt, deadlineAt, nextAt } = poll
  const row = rows.get(id) ?? $("#row").content.firstElementChild.cloneNode(true)
  rows.set(id, row)
  const [link, target, error] = row.cells[0].children
  const [pause, wake, remove] = row.querySelectorAll("button")
  const paused = poll.state === "paused"
  link.href = `#${pathOf(id)}`
  put(link, id)
  put(target, `${poll.kind} ${poll.target}`)
  put(error, poll.error ?? "")
  row.cells[1].firstChild.className = `state ${poll.state}`
  put(row.cells[1].firstChild, poll.state)
  put(row.cells[2], `${poll.attempts}${poll.retries ? ` (${poll.retries} failed)` : ""}`)
  put(row.cells[3], endedAt ? "–" : deadlineAt ? span(left(deadlineAt)) : "no limit")
  put(row.cells[4], !nextAt ? "–" : left(nextAt) < 500 ? "now" : `in ${span(left(nextAt))}`)
  put(pause, paused ? "Resume" : "Pause")
  pause.disabled = Boolean(endedAt)
  wake.disabled = poll.state !== "running"
  pause.onclick = () => act("PATCH", pathOf(id), { paused: !paused })
  wake.onclick = () => act("POST", `${pathOf(id)}/wake`)
  remove.onclick = () => confirm(`Stop and forget ${id}?`) && act("DELETE", pathOf(id))
  for (const button of [pause, wake, remove]) button.ariaLabel = `${button.textContent} ${id}`
  return row
}

const showFilter = (name, count) => {
  const button = filters.get(name) ?? document.createElement("button")
  filters.set(name, button)
  put(button, `${name} ${count}`)
  button.ariaPressed = name === state
  button.onclick = () => {
    state = name
    turnTo([])
  }
  return button
}

/** Elements that stay are not moved, so they keep the keyboard's focus. */
const arrange = (parent, elements, known) => {
  for (const [key, element] of known) if (!elements.includes(element) && known.delete(key)) element.remove()
  elements.forEach((element, at) => {
    if (parent.children[at] !== element) parent.insertBefore(element, parent.children[at])
  })
}

const showList = ({ polls, counts, next }) => {
  const all = Object.values(counts).reduce((sum, count) => sum + count, 0)
  const shown = Object.entries({ all, ...counts }).filter(([name, count]) => count > 0 || name === state)
  arrange(
    $("#filters"),
    shown.map((entry) => showFilter(...entry)),
    filters
  )
  arrange($("tbody"), polls.map(showRow), rows)
  $("#empty").hidden = polls.length > 0
  $("table").hidden = polls.length === 0
  $("#previous").hidden = cursors.length === 0
  $("#next").hidden = next === undefined
  $("#next").onclick = () => turnTo([...cursors, next])
}

const shape = (name, attributes, ...children) => {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name)
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value)
  element.append(...children)
  return element
}

const draw = ({ recent, nextAt, endedAt }) => {
  const picture = $("#picture")
  const from = recent.length > 0 ? Date.parse(recent[0].at) : Date.now()
  const to = endedAt ? Date.parse(endedAt) : Math.max(Date.now(), Date.parse(nextAt) || 0)
  const [width, base] = [picture.clientWidth, 90]
  const x = (time, later = 0) => 8 + ((Date.parse(time) + later - from) / Math.max(1, to - from)) * (width - 16)
  const after = (index) => recent[index + 1]?.at ?? nextAt
  const widest = Math.max(1, ...recent.map(({ at }, index) => x(after(index) ?? at) - x(at)))
  const marks = recent.flatMap(({ at, tookMs, failed }, index) => {
    const kind = failed ? "failure" : "reading"
    const until = after(index)
    const [start, end] = [x(at), x(at, tookMs)]
    const title = shape("title", {}, `${clock(at)}: ${kind}, in ${tookMs} ms`)
    const mark = failed
      ? shape("path", { class: kind, d: `M${start} ${base - 6}l6 6l-6 6l-6-6z` }, title)
      : shape("circle", { class: kind, cx: start, cy: base, r: 4 }, title)
    if (until === undefined) return [mark]
    const radius = Math.max(0, x(until) - end) / 2
    const d = `M${start} ${base}H${end}A${radius} ${(160 * radius) / widest} 0 0 1 ${x(until)} ${base}`
    return [shape("path", { class: `line ${kind} ${index === recent.length - 1 ? "planned" : ""}`, d }), mark]
  })
  picture.replaceChildren(
    shape("path", { class: "line", d: `M0 ${base}H${width}`, opacity: 0.4 }),
    shape("text", { y: 115 }, clock(from)),
    shape("text", { x: width, y: 115, "text-anchor": "end" }, clock(to)),
    ...marks,
    ...(nextAt ? [shape("circle", { class: "line", cx: Math.max(8, x(nextAt)), cy: base, r: 4 })] : [])
  )
  picture.ariaLabel = `The last ${recent.length} attempts, of which ${recent.filter((one) => one.failed).length} failed`
}

const showDetail = (poll) => {
  const opening = $("#detail").hidden || $("#name").textContent !== poll?.id
  $("#detail").hidden = poll === undefined
  if (poll === undefined) return
  put($("#name"), poll.id)
  put(
    $("#facts"),
    `${poll.state}, from the ${poll.source === "api" ? "API" : "file"}, added ${new Date(poll.createdAt).toLocaleString()}`
  )
  const { status, body, item, error } = poll.result ?? poll.last ?? {}
  put($("#last"), [status, JSON.stringify(body ?? item) ?? error].join(" ").trim().slice(0, 2000))
  draw(poll)
  if (opening) $("#name").focus()
}

const refresh = async () => {
  const mine = ++turn
  const query = new URLSearchParams({ ...(state !== "all" && { state }), after: cursors.at(-1) ?? "" })
  const chosen = /^#(polls\/[^/]+)$/.exec(location.hash)?.[1]
  try {
    const [list, poll] = await Promise.all([call("GET", `polls?${query}`), chosen && call("GET", chosen)])
    if (mine !== turn) return
    showList(list)
    showDetail(poll)
    complain("")
  } catch (error) {
    complain(error.message)
  }
}

const turnTo = (pages) => {
  cursors = pages
  refresh()
}

$("#previous").onclick = () => turnTo(cursors.slice(0, -1))
$("#login").onsubmit = (event) => {
  event.preventDefault()
  sessionStorage.setItem("token", $("#token").value.trim())
  refresh()
}
addEventListener("hashchange", refresh)

for (;;) {
  if (!document.hidden) await refresh()
  await new Promise((resolve) => setTimeout(resolve, 1000))
}
