/** `Poller` as users get it, without the parts that only `Operation` builds on. */
export {
  type Done,
  type Judged,
  type Options,
  run,
  type UntilOptions,
  until,
  type Verdict,
  type WatchError,
  watch
} from "../Poller.js"
