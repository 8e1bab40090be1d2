/** A job's submit and its record. The record is saved before the submit leaves, so no crash can lead to a second one. */
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { decodeUnknownOption, encodeSync } from "#effect/codec"
import * as Effect from "#effect/Effect"
import { interrupt } from "#effect/runtime"
import { type Checkpoint, inOrder, type Stage, type Store } from "../checkpointing.js"
import { ownCause, toProbe } from "../effectProbe.js"
import { Fatal } from "../errors.js"
import { unsure } from "../faults.js"
import { inBackground, join, type Work } from "../fibers.js"
import type { Attempt, Failure, Reading } from "../probing.js"
import { randomHex } from "../text.js"
import type { AnyJob } from "./jobSteps.js"

/** A version 4 UUID, which some APIs insist on. A page that is not on https has no `crypto.randomUUID`. */
const newKey = (): string => randomHex(15).replace(/(.{8})(.{4})(.{3})(.{3})/, "$1-$2-4$3-a$4-")

/** How far the submit has come. There is a handle once it was accepted. */
export interface SubmitRecord {
  readonly key: string
  readonly stage: Stage
  readonly handle?: unknown
}

export interface Submission<R> {
  readonly record: () => SubmitRecord
  /** The caller's store, with the record in each checkpoint. */
  readonly store: Store | undefined
  /** One attempt at the submit. Its reading is the handle. */
  readonly send: (attempt: Attempt) => Effect.Effect<Reading<unknown>, Failure<unknown>, R>
  /** Waits for a submit that is on the wire, and stops one that is not. */
  readonly settle: Effect.Effect<void>
}

export const submissionOf = <R>(job: AnyJob<R>, given: Store | undefined): Submission<R> => {
  const { handle: schema, resume } = job
  if (given && !schema) throw new TypeError("an operation with a store needs `handle`, the Schema of its handle")
  const inner = given && inOrder(given)
  let record: SubmitRecord = { key: newKey(), stage: resume === undefined ? "unsent" : "accepted", handle: resume }
  let saved: Checkpoint | undefined
  let underWay: { readonly work: Work<unknown, unknown>; readonly hasLeft: () => boolean } | undefined

  const restore = ({ operation }: Checkpoint): Effect.Effect<void, Fatal> => {
    if (operation === undefined || (resume !== undefined && operation.stage !== "accepted")) return Effect.void
    const isAccepted = schema && operation.stage === "accepted"
    const handle = isAccepted ? decodeUnknownOption(schema)(operation.handle) : Option.some(undefined)
    if (Option.isNone(handle)) {
      return Effect.fail(new Fatal({ message: "the checkpoint's handle does not fit this operation" }))
    }
    record = { ...operation, handle: handle.value }
    return Effect.void
  }

  const store: Store | undefined = inner && {
    ...inner,
    load: Effect.tap(inner.load, Option.match({ onNone: () => Effect.void, onSome: restore })),
    save: (checkpoint) => {
      const { key, stage, handle } = record
      const isNews = stage === "accepted" && saved?.operation?.stage !== stage
      const operation =
        schema && stage === "accepted" ? { key, stage, handle: encodeSync(schema)(handle) } : { key, stage }
      saved = { ...checkpoint, operation }
      // An interrupt must not lose a new handle.
      return isNews ? Effect.uninterruptible(inner.save(saved)) : inner.save(saved)
    }
  }

  const send: Submission<R>["send"] = (attempt) => {
    const { key, stage } = record
    if (stage === "sent" && !job.idempotent) {
      return Effect.fail(new Fatal({ message: `${unsure} by an earlier run; check, then remove the saved state` }))
    }
    let hasLeft = false
    const markSent = Effect.suspend(() => {
      record = { key, stage: "sent" }
      const marked = saved && store ? store.save({ ...saved, attempts: attempt.number }) : Effect.void
      return Effect.mapBoth(marked, {
        onSuccess: () => {
          hasLeft = true
        },
        onFailure: ({ message }) => new Fatal({ message, safeToRepeat: true })
      })
    })
    const request: Attempt["request"] = (effect, origin) => attempt.request(Effect.zipRight(markSent, effect), origin)
    const step = typeof job.submit === "function" ? job.submit(key, stage === "sent" || attempt.number > 1) : job.submit
    const sent = Effect.mapBoth(toProbe(step, job).run({ ...attempt, request }), {
      onSuccess: (reading) => {
        record = { key, stage: "accepted", handle: reading.value }
        return reading
      },
      onFailure: (error) => {
        if (error.safeToRepeat) record = { key, stage }
        if (error._tag === "Fatal" || record.stage === "unsent" || job.idempotent) return error
        return new Fatal({ message: `${error.message}, so ${unsure}`, cause: ownCause(error) })
      }
    })
    if (job.cancel === undefined) return sent
    // In a fiber of its own the submit outlives the poll, so that a job which it then starts can be canceled.
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(inBackground(sent), (work) => {
        underWay = { work, hasLeft: () => hasLeft }
        return restore(join(work))
      })
    )
  }

  const settle = Effect.suspend(() => {
    if (underWay === undefined) return Effect.void
    const { work, hasLeft } = underWay
    return Effect.ensuring(
      hasLeft() ? Effect.asVoid(Fiber.await(work)) : Effect.void,
      Effect.sync(() => interrupt(work))
    )
  })

  return { record: () => record, store, send, settle }
}
