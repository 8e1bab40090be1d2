import { getEventListeners } from "node:events"
import { vi } from "vitest"

/** Stands in for a browser's globals, for one test. */
export const fakePage = () => {
  const document = Object.assign(new EventTarget(), { visibilityState: "visible" })
  const window = new EventTarget()
  const navigator = { onLine: true }
  for (const [name, value] of Object.entries({ document, window, navigator })) vi.stubGlobal(name, value)
  const see = (visibilityState) => () =>
    void Object.assign(document, { visibilityState }).dispatchEvent(new Event("visibilitychange"))
  const connect = (onLine) => () => {
    navigator.onLine = onLine
    window.dispatchEvent(new Event(onLine ? "online" : "offline"))
  }
  return {
    hide: see("hidden"),
    show: see("visible"),
    offline: connect(false),
    online: connect(true),
    listeners: () => [
      ...getEventListeners(document, "visibilitychange"),
      ...["online", "offline"].flatMap((event) => getEventListeners(window, event))
    ]
  }
}
