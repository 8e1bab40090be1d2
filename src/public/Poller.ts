/** `Poller` as users get it, without the parts that only `Operation` builds on. */
export { type Done, type Options, run, type UntilOptions, until, type WatchError, watch } from "../Poller.js"
