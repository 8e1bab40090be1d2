import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import { type Services, services } from "#effect/runtime"
import { Retryable } from "../errors.js"
import type { Attempt } from "../probing.js"
import { formatMillis } from "../time.js"
import { type Limit, untilExpiry } from "./attemptTimeout.js"
import type { Poll } from "./poll.js"

export const noAnswer = (millis: number): Retryable<Cause.TimeoutException> => {
  const message = `no answer within ${formatMillis(millis)}`
  return new Retryable({ message, cause: new Cause.TimeoutException(message) })
}

/**
 * What a probe is handed for the next attempt. Its requests share one timeout, which runs only inside the gate: time in
 * a queue counts toward the deadline alone. `start` runs before each request.
 */
export const attemptOf = <A, E, R>(poll: Poll<A, E, R>, start: () => Effect.Effect<void>): Attempt => {
  const { now, clock, deadline, state, telemetry } = poll
  const { attemptTimeout, gate } = poll.settings
  const limit: Limit = { clock, now, expiry: 0 }
  let left = attemptTimeout

  const timed = <X, E2, R2>(
    request: Effect.Effect<X, E2, R2>,
    services: Services<R2>
  ): Effect.Effect<X, E2 | Retryable<Cause.TimeoutException>> => {
    const began = now()
    // The listener may have taken its time. The deadline ends this wait.
    if (began >= deadline) return Effect.never
    limit.expiry = began + left
    return Effect.flatMap(
      untilExpiry(telemetry.forRequest(services), request, limit),
      (exit): ReturnType<typeof timed<X, E2, R2>> => {
        left = limit.expiry - now()
        return exit ?? Effect.fail(noAnswer(attemptTimeout))
      }
    )
  }

  return {
    number: state.attempts + 1,
    cursor: state.cursor,
    alive: () => {
      limit.expiry = now() + attemptTimeout
    },
    timeout: attemptTimeout,
    timeLeft: () => deadline - now(),
    request: <X, E2, R2>(request: Effect.Effect<X, E2, R2>, origin?: string) => {
      const admitted = Effect.flatMap(services<R2>(), (services) =>
        now() >= deadline ? Effect.never : Effect.flatMap(start(), () => timed(request, services))
      )
      return gate ? gate(admitted, origin) : admitted
    }
  }
}
