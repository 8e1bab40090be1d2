/** The whole page. */
import type { VNode } from "preact"
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks"
import { AddForm } from "./AddForm.js"
import { refusalOf, token } from "./apiClient.js"
import { momentInZone } from "./labels.js"
import { type Act, remove } from "./PollActions.js"
import { PollDetail } from "./PollDetail.js"
import { anchorOf, PollList, totalOf } from "./PollList.js"
import { home, listPath, useRoute } from "./route.js"
import { SignIn } from "./SignIn.js"
import { Summary } from "./Summary.js"
import { useService } from "./useService.js"

/** Each costs a request a second. */
const mostPinned = 10
const messageLife = 8000

export const App = (): VNode => {
  const [route, go] = useRoute()
  // A row that was acted on stays in its place until the list changes, so no other row slides under the pointer.
  const [pinned, setPinned] = useState<ReadonlyArray<string>>([])
  useEffect(() => setPinned([]), [listPath(route)])
  const { snapshot, trouble, refresh } = useService(route, pinned)

  const [message, say] = useState<{ readonly text: string }>()
  useEffect(() => {
    const timer = setTimeout(() => say(undefined), messageLife)
    return () => clearTimeout(timer)
  }, [message])

  // The empty page shows the form unasked. Once it is typed in, it stays even if a poll arrives.
  const [isAdding, setAdding] = useState(false)
  useEffect(() => setAdding((was) => was && route.id === undefined), [route.id])
  const addButton = useRef<HTMLButtonElement>(null)

  // When a detail closes, by Back too, the operator returns to the poll's row.
  const previous = useRef(route)
  useLayoutEffect(() => {
    const was = previous.current
    previous.current = route
    if (was.id === undefined || route.id !== undefined || isAdding || listPath(was) !== listPath(route)) return
    const row = document.getElementById(anchorOf(was.id)) ?? addButton.current
    row?.focus()
  })

  const act: Act = async (action, id) => {
    if (action.question && !confirm(action.question(id))) return
    const isPinned = action !== remove && snapshot?.list.polls.some((poll) => poll.id === id)
    setPinned((ids) => [...ids.filter((other) => other !== id), ...(isPinned ? [id] : [])].slice(-mostPinned))
    try {
      say({ text: await action.run(id) })
      if (action === remove && id === route.id) go({ id: undefined })
    } catch (error) {
      say({ text: `${action.label} failed for ${id}: ${refusalOf(error).message}` })
    }
    refresh()
  }
  const startAdding = (): void => {
    go({ id: undefined }, route.id === undefined ? "replaceState" : "pushState")
    setAdding(true)
  }
  const stopAdding = (): void => {
    setAdding(false)
    addButton.current?.focus()
  }
  const added = (id: string): void => {
    go({ ...home, id })
    refresh()
  }
  const signOut = (): void => {
    token.forget()
    location.reload()
  }

  const isLocked = trouble?.code === 401
  const shown = isLocked ? undefined : snapshot
  const opened = shown?.opened?.id === route.id ? shown?.opened : undefined
  const isEmpty = shown !== undefined && totalOf(shown.list) === 0 && route.id === undefined
  return (
    <>
      {trouble && !isLocked && (
        <p class="trouble" role="alert">
          <b>{trouble.message}</b> {snapshot && `The last update was on ${momentInZone(snapshot.now)}.`}
        </p>
      )}
      <header>
        <h1>Polls</h1>
        <Summary list={trouble ? undefined : snapshot?.list} />
        {shown && !isEmpty && (
          <button ref={addButton} type="button" class="primary" onClick={startAdding}>
            Add poll
          </button>
        )}
      </header>
      <main class={trouble && !isLocked ? "stale" : undefined}>
        {isLocked && <SignIn refusal={trouble} retry={refresh} />}
        {shown && (isAdding || isEmpty) && (
          <AddForm typed={() => setAdding(true)} added={added} close={isEmpty ? undefined : stopAdding} />
        )}
        {shown && opened && (
          <PollDetail key={opened.id} opened={opened} now={shown.now} act={act} close={() => go({ id: undefined })} />
        )}
        {shown && <PollList list={shown.list} now={shown.now} route={route} go={go} act={act} />}
      </main>
      {shown && (
        <footer>
          Updated {momentInZone(shown.now)}, by the service's clock.
          {token.get() && (
            <button type="button" onClick={signOut}>
              Sign out
            </button>
          )}
        </footer>
      )}
      <div class="message" role="status">
        {message && <p>{message.text}</p>}
      </div>
    </>
  )
}
