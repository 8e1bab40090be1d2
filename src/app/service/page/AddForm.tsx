/** Adds a poll. The API does the checking, and its refusal is shown beside the field that it names. */
import type { VNode } from "preact"
import { useLayoutEffect, useRef, useState } from "preact/hooks"
import { call, parseExactly, pathOf, Refusal, refusalOf } from "./apiClient.js"
import { Panel } from "./Panel.js"

/** `name` is the poll's JSON key, but for `id` and `more`. */
type Field = readonly [name: string, label: string, example: string]

const interval: Field = ["interval", "Interval", "30s"]
const timeout: Field = ["timeout", "Time limit", "1h, or none"]
const notify: Field = ["notify", "Send notices to", "https://hooks.example/poller"]

interface Kind {
  readonly name: string
  readonly about: string
  readonly fields: readonly [target: Field, ...others: ReadonlyArray<Field>]
}

const monitor: Kind = {
  name: "Monitor",
  about: "Tells when a target goes down or up, and keeps 30 days of its history.",
  fields: [["watch", "Target", "https://shop.example/health"], ["healthy", "Healthy when", ""], interval, notify]
}

const kinds: ReadonlyArray<Kind> = [
  monitor,
  {
    name: "Wait",
    about: "Polls a target until a condition holds.",
    fields: [
      ["wait", "Target", "https://ci.example/builds/7"],
      ["until", "Done when", 'body.state == "done"'],
      interval,
      timeout,
      notify
    ]
  },
  {
    name: "Watch",
    about: "Polls a target, and reports each reading until its time limit.",
    fields: [["watch", "Target", "https://shop.example/stock"], interval, ["for", "Time limit", "1h, or none"], notify]
  },
  {
    name: "Job",
    about: "Submits an operation once, and follows it to its end.",
    fields: [["job", "Target", "https://api.example/exports"], ["data", "Body", '{"format":"csv"}'], timeout, notify]
  }
]

const moreKeys = (text: string): object => {
  try {
    const keys: unknown = parseExactly(text || "{}")
    if (typeof keys === "object" && keys !== null && !Array.isArray(keys)) return keys
  } catch {}
  throw new Refusal('This must be a JSON object, such as {"method": "POST"}.', 400, "more")
}

/** The field beside which a refusal belongs, or none if it is about the whole form. */
const fieldOf = ({ code, field }: Refusal, given: Readonly<Record<string, string>>): string | undefined => {
  if (code === 409) return "id"
  if (field === undefined) return undefined
  if (given.more?.includes(JSON.stringify(field))) return "more"
  return Object.hasOwn(given, field) ? field : undefined
}

interface Props {
  readonly typed: () => void
  readonly added: (id: string) => void
  readonly close: (() => void) | undefined
}

export const AddForm = ({ typed, added, close }: Props): VNode => {
  const [kind, setKind] = useState(monitor)
  const [refused, setRefused] = useState<{ readonly field: string | undefined; readonly message: string }>()
  const form = useRef<HTMLFormElement>(null)
  useLayoutEffect(() => form.current?.querySelector<HTMLElement>("[aria-invalid=true]")?.focus(), [refused])

  const submit = async (entries: FormData): Promise<void> => {
    const given = Object.fromEntries([...entries].map(([name, value]) => [name, String(value).trim()]))
    const { id = "", more = "", ...keys } = given
    try {
      const filled = Object.entries(keys).filter(([, value]) => value !== "")
      await call("PUT", pathOf(id), { ...Object.fromEntries(filled), ...moreKeys(more) })
      added(id)
    } catch (error) {
      const refusal = refusalOf(error)
      setRefused({ field: fieldOf(refusal, given), message: refusal.message })
    }
  }

  const refusalAt = (name: string | undefined): VNode | undefined =>
    refused && refused.field === name ? (
      <p id="refusal" class="error" role="alert">
        {refused.message}
      </p>
    ) : undefined

  const field = ([name, label, example]: Field): VNode => {
    const isRefused = refused?.field === name
    const control = {
      id: `field-${name}`,
      name,
      placeholder: example,
      spellcheck: false,
      autocapitalize: "off",
      "aria-invalid": isRefused,
      "aria-describedby": isRefused ? "refusal" : undefined
    } as const
    const isRequired = ["id", "healthy", kind.fields[0][0]].includes(name)
    // A field is known by its label, so what was typed stays when the kind changes.
    return (
      <div key={label} class={`field ${name}`}>
        <label for={control.id}>
          {label} {name !== "id" && name !== "more" && <code>{name}</code>} {!isRequired && <small>optional</small>}
        </label>
        {name === "more" ? (
          <textarea {...control} rows={2} />
        ) : (
          <input {...control} required={isRequired} defaultValue={name === "healthy" ? "status == 200" : ""} />
        )}
        {refusalAt(name)}
      </div>
    )
  }

  return (
    <Panel title="Add a poll" close={close}>
      <nav class="choices" aria-label="Kind of poll">
        {kinds.map((one) => (
          <button
            key={one.name}
            type="button"
            aria-pressed={one === kind}
            onClick={() => {
              setKind(one)
              setRefused(undefined)
            }}
          >
            {one.name}
          </button>
        ))}
      </nav>
      <p class="hint">{kind.about}</p>
      <form
        ref={form}
        class="fields"
        onInput={typed}
        onSubmit={(event) => {
          event.preventDefault()
          submit(new FormData(event.currentTarget))
        }}
      >
        {field(["id", "Id", "shop"])}
        {kind.fields.map(field)}
        {field(["more", "More keys, as JSON", '{"headers": {"accept": "application/json"}}'])}
        {refusalAt(undefined)}
        <button type="submit" class="primary">
          Add
        </button>
      </form>
    </Panel>
  )
}
