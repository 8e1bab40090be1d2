import * as Effect from "effect/Effect"

/** What a condition said. A Promise or an Effect is truthy, so a condition that gave one would pass at once. */
export const verdict = (said: unknown): boolean => {
  if (said instanceof Promise) throw new TypeError("a condition must not be async: await in the probe instead")
  if (Effect.isEffect(said)) throw new TypeError("a condition must give a boolean: run Effects in the probe instead")
  return Boolean(said)
}
