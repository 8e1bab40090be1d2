import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import * as Tracer from "effect/Tracer"
import { Retryable } from "../errors.js"
import type { Attempt } from "../probing.js"
import { formatMillis } from "../time.js"
import { type Limit, within } from "./attemptTimeout.js"
import type { Journal } from "./reports.js"

const noAnswer = (millis: number): Retryable<Cause.TimeoutException> => {
  const message = `no answer within ${formatMillis(millis)}`
  return new Retryable({ message, cause: new Cause.TimeoutException(message) })
}

/**
 * What a probe is handed for the next attempt. Its requests share one timeout, which runs only inside the gate: time in
 * a queue counts toward the deadline alone. `begin` runs before each request.
 */
export const nextAttempt = <A, E, R>(poll: Journal<A, E, R>, begin: () => Effect.Effect<void>): Attempt => {
  const { now, clock, progress, telemetry } = poll
  const { attemptTimeout, gate } = poll.settings
  const limit: Limit = { clock, now, deadline: progress.deadline, expiry: 0 }
  let left = attemptTimeout

  const timed = <X, E2, R2>(
    request: Effect.Effect<X, E2, R2>,
    runtime: Runtime.Runtime<R2>
  ): Effect.Effect<X, E2 | Retryable<Cause.TimeoutException>> => {
    const start = now()
    // The listener may have taken its time. The deadline ends this wait.
    if (start >= progress.deadline) return Effect.never
    limit.expiry = start + left
    const traced = Runtime.provideService(runtime, Tracer.ParentSpan, telemetry.span)
    return Effect.flatMap(within(traced, request, limit), (exit): ReturnType<typeof timed<X, E2, R2>> => {
      left = limit.expiry - now()
      return exit ?? Effect.fail(noAnswer(attemptTimeout))
    })
  }

  return {
    number: progress.attempts + 1,
    cursor: progress.cursor,
    alive: () => {
      limit.expiry = now() + attemptTimeout
    },
    timeLeft: () => progress.deadline - now(),
    request: <X, E2, R2>(request: Effect.Effect<X, E2, R2>, origin?: string) => {
      const admitted = Effect.flatMap(Effect.runtime<R2>(), (runtime) =>
        now() >= progress.deadline ? Effect.never : Effect.flatMap(begin(), () => timed(request, runtime))
      )
      return gate ? gate(admitted, origin) : admitted
    }
  }
}
