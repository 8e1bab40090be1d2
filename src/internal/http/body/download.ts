/** Brings a result to its destination, or into memory, and carries on where a transfer was cut. */

import * as Stream from "effect/Stream"
import * as Effect from "#effect/Effect"
import type { Fatal } from "../../errors.js"
import type { Failure, Reading } from "../../probing.js"
import type { Answer } from "../Answer.js"
import type { Extras, Reader } from "../client/receive.js"
import { type Hop, inBrowser } from "../client/send.js"
import { fatal, type HttpError, retryable } from "../HttpError.js"
import { bytesUpTo, chunksOf, discard } from "./bytes.js"
import { concat } from "./chunkList.js"
import { type Destination, type Outlet, openOutlet } from "./outlet.js"
import { askForRest, isSamePlace, lengthIfRest } from "./ranges.js"

export type { Destination }

type Exchanged<R> = Effect.Effect<Reading<Answer>, Failure<HttpError>, R>

/** One attempt at what may be the result. */
interface Try<R> {
  readonly hop: Hop
  readonly exchange: (extras: Extras) => Exchanged<R>
  /** Whether an answer is the result, whatever its body. Only a download with a destination needs this and `alive`. */
  readonly isResult?: (head: Answer) => Effect.Effect<boolean>
  readonly alive?: () => void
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
   * and a longer one, which can only be the result, is streamed to the destination instead. With no destination, it is
   * too large.
   */
  constructor(
    private readonly destination: Destination | undefined,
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
    const { destination } = this
    return destination && !this.#transfer?.outlet ? Stream.run(Stream.make(bytes), destination) : Effect.void
  }

  /** Asks for the rest of a body that was cut, if that is safe, and else for the whole. */
  fetch<R>(attempt: Try<R>): Exchanged<R> {
    const givesBody = this.destination === undefined
    const whole: Reader = (response, head) => {
      if (head.status === 206 && this.#hasAskedForPart) {
        return Effect.zipRight(discard(response), Effect.fail(retryable("content", "only a part of the result came")))
      }
      return Effect.flatMap(this.reset, () => {
        // A body that cannot be carried on from, and goes nowhere, is read in the cheaper way.
        if (givesBody && !askForRest(head, 0))
          return Effect.map(bytesUpTo(response, this.held), (bytes) => head.with({ bytes }))
        this.#transfer = { hop: attempt.hop, head, chunks: [], size: 0 }
        return this.#receive(attempt, this.#transfer, response)
      })
    }
    const afresh = Effect.flatMap(this.reset, () => attempt.exchange({ read: whole, givesBody }))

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
    return attempt
      .exchange({ read: rest, givesBody, headersFor: (url) => (isSamePlace(url, cut.head.url) ? range : {}) })
      .pipe(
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
    const { destination, held } = this
    // With a destination, the attempt's timeout limits a silence and not the whole transfer.
    const alive = (): void => destination && attempt.alive?.()
    const spill = Effect.gen(function* () {
      const tooLarge = `the body is over the limit of ${held} bytes`
      if (!destination || !attempt.isResult) return yield* Effect.fail(fatal("too-large", tooLarge))
      if (!(yield* attempt.isResult(head)))
        return yield* Effect.fail(fatal("too-large", `${tooLarge}, and is not the result`))
      const opened = Effect.map(openOutlet(destination), (outlet) => {
        transfer.outlet = outlet
        return outlet
      })
      yield* (yield* Effect.uninterruptible(opened)).drain(chunks)
    })
    const take = (chunk: Uint8Array): Effect.Effect<void, Fatal<HttpError>> => {
      alive()
      chunks.push(chunk)
      transfer.size += chunk.length
      return transfer.outlet?.drain(chunks) ?? (transfer.size > held ? spill : Effect.void)
    }
    // A destination that is slow to finish, such as a pipe, is no silence of the server's, and must not get it twice.
    const patience = Effect.forever(Effect.delay(Effect.sync(alive), "100 millis"))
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
