/** Brings a job's result to its destination, and carries on where a transfer was cut. */

import * as Stream from "effect/Stream"
import * as Effect from "#effect/Effect"
import type { Fatal } from "../../errors.js"
import type { Failure, Reading } from "../../probing.js"
import type { Answer } from "../Answer.js"
import type { Extras, Reader } from "../client/receive.js"
import { type Hop, inBrowser } from "../client/send.js"
import { fatal, type HttpError, retryable } from "../HttpError.js"
import { chunksOf, discard } from "./bytes.js"
import { concat } from "./chunkList.js"
import { type Destination, type Outlet, openOutlet } from "./outlet.js"
import { askForRest, isSamePlace, lengthIfRest } from "./ranges.js"

export type { Destination }

type Exchanged<R> = Effect.Effect<Reading<Answer>, Failure<HttpError>, R>

/** One attempt at what may be the result. */
interface Try<R> {
  readonly hop: Hop
  readonly exchange: (extras: Extras) => Exchanged<R>
  /** Whether an answer is the result, whatever its body. */
  readonly isResult: (head: Answer) => Effect.Effect<boolean>
  readonly alive: () => void
}

/** One version of one body, on its way. */
interface Transfer {
  readonly hop: Hop
  /** The first answer, without its body. */
  readonly head: Answer
  /** What has arrived and has not gone to the destination. */
  readonly chunks: Array<Uint8Array>
  size: number
  outlet?: Outlet
  complete?: boolean
}

export class Download {
  #transfer: Transfer | undefined
  #hasAskedForPart = false

  /**
   * Whether a body is a status or the result shows only when it has been read. So one of up to `held` bytes is returned,
   * and a longer one, which can only be the result, is streamed to the destination instead.
   */
  constructor(
    private readonly destination: Destination,
    private readonly held: number
  ) {}

  /** Gives up the transfer at hand. */
  readonly reset: Effect.Effect<void> = Effect.suspend(() => {
    const unfinished = this.#transfer?.complete ? undefined : this.#transfer?.outlet
    this.#transfer = undefined
    return unfinished?.abandon ?? Effect.void
  })

  /** Saves the last answer's body, unless it has been streamed already. */
  save(bytes: Uint8Array): Effect.Effect<unknown, Fatal> {
    return this.#transfer?.outlet ? Effect.void : Stream.run(Stream.make(bytes), this.destination)
  }

  /** Asks for the rest of a body that was cut, if that is safe, and else for the whole. */
  fetch<R>(attempt: Try<R>): Exchanged<R> {
    const whole: Reader = (response, head) => {
      if (head.status === 206 && this.#hasAskedForPart) {
        return Effect.zipRight(discard(response), Effect.fail(retryable("content", "only a part of the result came")))
      }
      return Effect.flatMap(this.reset, () => {
        this.#transfer = { hop: attempt.hop, head, chunks: [], size: 0 }
        return this.#receive(attempt, this.#transfer, response)
      })
    }
    const afresh = Effect.flatMap(this.reset, () => attempt.exchange({ read: whole }))

    const cut = this.#transfer
    const isCut = cut && !cut.complete && cut.size > 0 && cut.hop.url.href === attempt.hop.url.href
    // A browser would ask the server's leave for `If-Range`, which few give.
    const range = isCut && cut.hop.method === "GET" && !inBrowser ? askForRest(cut.head, cut.size) : undefined
    if (!cut || !range) return afresh
    this.#hasAskedForPart = true
    const rest: Reader = (response, head) => {
      if (head.status !== 206) return whole(response, head)
      const length = lengthIfRest(cut.head, cut.size, head)
      if (length !== undefined) return this.#receive(attempt, cut, response, length)
      return Effect.zipRight(discard(response), Effect.fail(fatal("status", "the part is not the rest of the result")))
    }
    return attempt.exchange({ read: rest, headersFor: (url) => (isSamePlace(url, cut.head.url) ? range : {}) }).pipe(
      // A wrong part, a 416 or any other refusal may be about the range alone.
      Effect.catchAll((error) =>
        error._tag === "Fatal" && error.cause?.reason === "status" ? afresh : Effect.fail(error)
      )
    )
  }

  /** Adds a response's body to `transfer`. A part has to bring it to `length`. */
  #receive<R>(
    attempt: Try<R>,
    transfer: Transfer,
    response: Parameters<Reader>[0],
    length?: number
  ): ReturnType<Reader> {
    const { head, chunks } = transfer
    const open = Effect.map(openOutlet(this.destination), (outlet) => {
      transfer.outlet = outlet
      return outlet
    })
    const tooLarge = (): Fatal<HttpError> =>
      fatal("too-large", `the body is over the limit of ${this.held} bytes, and is not the result`)
    const spill = Effect.suspend(() => attempt.isResult(head)).pipe(
      Effect.flatMap((isResult) => (isResult ? Effect.uninterruptible(open) : Effect.fail(tooLarge()))),
      Effect.flatMap((outlet) => outlet.drain(chunks))
    )
    const take = (chunk: Uint8Array): Effect.Effect<void, Fatal<HttpError>> => {
      attempt.alive()
      chunks.push(chunk)
      transfer.size += chunk.length
      return transfer.outlet?.drain(chunks) ?? (transfer.size > this.held ? spill : Effect.void)
    }
    // A destination that is slow to finish, such as a pipe, is no silence of the server's, and must not get it twice.
    const patience = Effect.forever(Effect.delay(Effect.sync(attempt.alive), "100 millis"))
    return Effect.gen(function* () {
      yield* Stream.runForEach(chunksOf(response), take)
      if (length !== undefined && transfer.size !== length) {
        // More bytes than the whole has cannot be carried on from.
        if (transfer.size > length) transfer.size = 0
        return yield* Effect.fail(retryable("network", "the body was cut off"))
      }
      if (transfer.outlet) yield* Effect.raceFirst(transfer.outlet.end, patience)
      transfer.complete = true
      return head.with({ bytes: concat(chunks) })
    })
  }
}
