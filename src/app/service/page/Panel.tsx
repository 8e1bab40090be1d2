/** A card above the list. It takes the keyboard's focus as it opens, and Escape closes it. */
import type { ComponentChildren, VNode } from "preact"
import { useId, useLayoutEffect, useRef } from "preact/hooks"

interface Props {
  readonly title: string
  /** Stands between the title and Close. */
  readonly beside?: ComponentChildren
  readonly close: (() => void) | undefined
  readonly children: ComponentChildren
}

export const Panel = ({ title, beside, close, children }: Props): VNode => {
  const id = useId()
  const heading = useRef<HTMLHeadingElement>(null)
  useLayoutEffect(() => {
    heading.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [])
  return (
    <section class="card panel" aria-labelledby={id} onKeyDown={({ key }) => key === "Escape" && close?.()}>
      <div class="title">
        <h2 id={id} ref={heading} tabIndex={-1}>
          {title}
        </h2>
        {beside}
        {close && (
          <button type="button" class="close" aria-label="Close" onClick={close}>
            ×
          </button>
        )}
      </div>
      {children}
    </section>
  )
}
