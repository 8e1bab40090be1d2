/** The signals that end a process unless it listens for them, and that it can safely listen for. */
import { constants } from "node:os"

const names = [
  "SIGINT",
  "SIGTERM",
  "SIGHUP",
  "SIGQUIT",
  "SIGUSR2",
  "SIGALRM",
  "SIGVTALRM",
  "SIGXCPU",
  "SIGABRT",
  "SIGIO",
  "SIGPWR",
  "SIGSTKFLT"
] as const

export const endingSignals: ReadonlyArray<NodeJS.Signals> = names.filter((name) => name in constants.signals)
