/** An `HttpClientResponse` that builds nothing until it is asked. */
import * as Cookies from "@effect/platform/Cookies"
import type * as Headers from "@effect/platform/Headers"
import * as HttpClientError from "@effect/platform/HttpClientError"
import type * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as UrlParams from "@effect/platform/UrlParams"
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { BytesUpTo, type Direct } from "../../internal/http/body/bytes.js"
import { ChunkList, concat } from "../../internal/http/body/chunkList.js"
import { Known } from "../../internal/http/classify/networkFaults.js"
import { codingsOf, decode } from "./decompress.js"
import type { Chunks, Exchange } from "./exchange.js"

type Read<A> = Effect.Effect<A, HttpClientError.ResponseError>

/** Frees the connection of a response that was dropped unread, as the platform's own clients do. */
const unread = new FinalizationRegistry<Exchange>((exchange) => exchange.close())

const collect = async (body: Chunks, limit: number): Promise<Uint8Array> => {
  const taken = new ChunkList(limit)
  try {
    for (let chunk = await body.next(); chunk && taken.add(chunk); ) chunk = await body.next()
    return taken.bytes()
  } finally {
    body.close()
  }
}

export class ClientResponse extends Inspectable.Class implements HttpClientResponse.HttpClientResponse, Direct {
  readonly [HttpIncomingMessage.TypeId]: HttpIncomingMessage.TypeId = HttpIncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId]: HttpClientResponse.TypeId = HttpClientResponse.TypeId
  readonly status: number
  readonly headers: Headers.Headers
  private taken = false
  private whole: Read<Uint8Array> | undefined

  constructor(
    private readonly makeRequest: () => HttpClientRequest.HttpClientRequest,
    private readonly exchange: Exchange
  ) {
    super()
    this.status = exchange.status
    this.headers = exchange.headers
    if (!exchange.complete) unread.register(this, exchange, this)
  }

  [BytesUpTo](limit: number): Read<Uint8Array> {
    return Effect.suspend(() => {
      if (!this.take()) return this.alreadyRead()
      // A body that is only being discarded is not worth decoding.
      const codings = limit === 0 ? [] : codingsOf(this.headers["content-encoding"])
      if (this.exchange.complete && codings.length === 0) return Effect.succeed(concat(this.exchange.chunks))
      const body = decode(this.exchange, codings)
      return Effect.async((resume) => {
        collect(body, limit).then(
          (bytes) => resume(Effect.succeed(bytes)),
          (cause) => resume(Effect.fail(this.error(cause)))
        )
        return Effect.sync(() => body.close())
      })
    })
  }

  get request(): HttpClientRequest.HttpClientRequest {
    return this.makeRequest()
  }

  get stream(): Stream.Stream<Uint8Array, HttpClientError.ResponseError> {
    const open = Effect.suspend(() =>
      this.take()
        ? Effect.succeed(decode(this.exchange, codingsOf(this.headers["content-encoding"])))
        : this.alreadyRead()
    )
    const pull = (body: Chunks): Effect.Effect<Uint8Array, Option.Option<HttpClientError.ResponseError>> =>
      Effect.tryPromise({ try: () => body.next(), catch: (cause) => Option.some(this.error(cause)) }).pipe(
        Effect.flatMap((chunk) => (chunk === undefined ? Effect.fail(Option.none()) : Effect.succeed(chunk)))
      )
    return Stream.acquireRelease(open, (body) => Effect.sync(() => body.close())).pipe(
      Stream.flatMap((body) => Stream.repeatEffectOption(pull(body)))
    )
  }

  get arrayBuffer(): Read<ArrayBuffer> {
    return this.parse((bytes) => new Uint8Array(bytes).buffer)
  }

  get text(): Read<string> {
    return this.parse((bytes) => new TextDecoder().decode(bytes))
  }

  get json(): Read<unknown> {
    return this.parse((bytes) => (bytes.length === 0 ? null : JSON.parse(new TextDecoder().decode(bytes))))
  }

  get urlParamsBody(): Read<UrlParams.UrlParams> {
    return Effect.map(this.text, (text) => UrlParams.fromInput(new URLSearchParams(text)))
  }

  get formData(): Read<FormData> {
    const headers = { "content-type": this.headers["content-type"] ?? "" }
    return Effect.tryMapPromise(this.arrayBuffer, {
      try: (bytes) => new Response(bytes, { headers }).formData(),
      catch: (cause) => this.error(cause)
    })
  }

  get cookies(): Cookies.Cookies {
    return Cookies.fromSetCookie(this.headers["set-cookie"]?.split("\n") ?? [])
  }

  get remoteAddress(): Option.Option<string> {
    return Option.none()
  }

  toJSON(): unknown {
    return { _id: "@effect/platform/HttpClientResponse", status: this.status }
  }

  private parse<A>(parser: (bytes: Uint8Array) => A): Read<A> {
    this.whole ??= Effect.runSync(Effect.cached(this[BytesUpTo](Infinity)))
    return Effect.tryMap(this.whole, { try: parser, catch: (cause) => this.error(cause) })
  }

  /** The body has one reader, who must close it. */
  private take(): boolean {
    if (this.taken) return false
    this.taken = true
    unread.unregister(this)
    return true
  }

  private alreadyRead(): Read<never> {
    return Effect.fail(this.error(new Known("fatal", "request", "the body has already been read")))
  }

  private error(cause: unknown): HttpClientError.ResponseError {
    return new HttpClientError.ResponseError({ request: this.request, response: this, reason: "Decode", cause })
  }
}
