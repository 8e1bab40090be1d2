/** A React hook that follows a build. It rests while the tab is hidden or offline, and stops when the component goes. */
import { http, until } from "effect-poller/promise"
import { useEffect, useState } from "react"
import { z } from "zod"

const Build = z.object({ state: z.enum(["queued", "running", "done", "failed"]) })

type Followed = { url: string; build?: z.infer<typeof Build>; error?: Error }

export const useBuild = (url: string): Followed => {
  const [followed, setFollowed] = useState<Followed>({ url })
  useEffect(() => {
    const controller = new AbortController()
    const { signal } = controller
    until(http(url, Build), ({ json }) => json.state === "done" || json.state === "failed", {
      onReading: ({ json }) => setFollowed({ url, build: json }),
      pauseWhenHidden: true,
      timeout: "1 hour",
      signal
    }).catch((error) => signal.aborted || setFollowed({ url, error }))
    return () => controller.abort()
  }, [url])
  // Until a new URL has been read, the state is that of the last one.
  return followed.url === url ? followed : { url }
}
