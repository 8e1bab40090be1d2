/** All that the API tells of one poll. */
import type { VNode } from "preact"
import { AttemptChart } from "./AttemptChart.js"
import type { Detail } from "./apiClient.js"
import { count, moment } from "./labels.js"
import { MonitorHistory } from "./MonitorHistory.js"
import { Panel } from "./Panel.js"
import { type Act, PollActions } from "./PollActions.js"
import { attemptsOf, Badge, kindOf, NextPoll, timeLeft } from "./standing.js"
import type { Snapshot } from "./useService.js"

const longestAnswer = 10_000

/** The body or the item of the poll's latest line, if it has one. */
const answerOf = ({ result, last }: Detail): string | undefined => {
  const line: { readonly body?: unknown; readonly item?: unknown; readonly truncated?: unknown } = result ?? last ?? {}
  if (line.truncated) return "(too long to keep)"
  const value = line.body ?? line.item ?? ""
  const text = typeof value === "string" ? value : JSON.stringify(value, null, 2)
  const cut = text.length - longestAnswer
  return cut > 0 ? `${text.slice(0, longestAnswer)}… (${count(cut)} more characters)` : text
}

const Facts = ({ poll, now }: { readonly poll: Detail; readonly now: number }): VNode => {
  const facts = {
    Attempts: attemptsOf(poll),
    "Last status": poll.status,
    "Next poll": poll.nextAt && <NextPoll poll={poll} now={now} />,
    "Time left": !poll.endedAt && timeLeft(poll, now),
    Ended: poll.endedAt && moment(poll.endedAt),
    Added: moment(poll.createdAt),
    From: poll.source === "api" ? "the API" : "the file"
  }
  return (
    <dl class="facts">
      {Object.entries(facts).map(
        ([name, value]) =>
          !!value && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          )
      )}
    </dl>
  )
}

interface Props {
  readonly opened: NonNullable<Snapshot["opened"]>
  readonly now: number
  readonly act: Act
  readonly close: () => void
}

export const PollDetail = ({ opened: { id, detail: poll, uptime }, now, act, close }: Props): VNode => {
  if (poll === undefined) {
    return (
      <Panel title={id} close={close}>
        <p>No poll has this id. It may have been deleted, or have ended too long ago to be kept.</p>
      </Panel>
    )
  }
  const answer = answerOf(poll)
  const beside = (
    <>
      <Badge poll={poll} />
      <PollActions poll={poll} act={act} />
    </>
  )
  return (
    <Panel title={id} beside={beside} close={close}>
      <p class="target">
        {kindOf(poll)} · {poll.target}
      </p>
      {poll.error && <p class="error">{poll.error}</p>}
      {poll.restartable === false && (
        <p class="hint">
          This job cannot run again, as that might submit it a second time. Add a new poll to submit another.
        </p>
      )}
      <Facts poll={poll} now={now} />
      {poll.recent.length > 0 && !uptime && <AttemptChart poll={poll} now={now} />}
      {uptime && <MonitorHistory poll={poll} uptime={uptime} now={now} />}
      {kindOf(poll) === "watch" && (
        <p class="hint">
          A watch keeps only its latest attempts. One with <code>healthy</code> is a monitor, and keeps 30 days of
          outages and latency.
        </p>
      )}
      {answer && (
        <details open={!uptime}>
          <summary>{poll.result ? "Result" : "Last answer"}</summary>
          <pre>{answer}</pre>
        </details>
      )}
    </Panel>
  )
}
