/** Asks for the service's token. */
import type { VNode } from "preact"
import { useLayoutEffect, useRef } from "preact/hooks"
import { type Refusal, token } from "./apiClient.js"

export const SignIn = ({ refusal, retry }: { readonly refusal: Refusal; readonly retry: () => void }): VNode => {
  const input = useRef<HTMLInputElement>(null)
  useLayoutEffect(() => input.current?.focus(), [refusal])
  const submit = (event: Event): void => {
    event.preventDefault()
    token.set(input.current?.value.trim() ?? "")
    retry()
  }
  return (
    <form class="card panel sign-in" onSubmit={submit}>
      <div class="field">
        <label for="token">API token</label>
        <input
          id="token"
          ref={input}
          type="password"
          autocomplete="current-password"
          required
          aria-invalid={refusal.message !== ""}
          aria-describedby="about-token"
        />
        <p id="about-token" class={refusal.message ? "error" : "hint"} role="alert">
          {refusal.message || "This is the service's POLLER_API_TOKEN. It is kept until the tab closes."}
        </p>
      </div>
      <button type="submit" class="primary">
        Sign in
      </button>
    </form>
  )
}
