/** Failures that the command recognises, to name the flag that would help. */
import { Fatal } from "./errors.js"

/** How the message ends when a submit failed in a way that leaves its fate unknown. */
export const unsure = "the job may have been submitted"

/** A file, or a command's output, is over its probe's limit. */
export class TooLarge extends Fatal {
  constructor(what: string, limit: number) {
    super({ message: `${what} is larger than the limit of ${limit} bytes` })
  }
}
