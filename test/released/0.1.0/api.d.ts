// The declarations of release 0.1.0, with `released` for the package's name. Never edit them.
// A program gets its classes from the package, so `Fatal` is today's class here, and `ReleasedFatal` the release's.

declare module "released" {
  export * as Auth from "released/Auth"
  export * as Checkpoint from "released/Checkpoint"
  export * as Event from "released/Event"
  export * as Feed from "released/Feed"
  export * as Gate from "released/Gate"
  export * as HttpJob from "released/HttpJob"
  export * as HttpProbe from "released/HttpProbe"
  export * as Operation from "released/Operation"
  export * from "released/private/PollError"
  export * as Probe from "released/Probe"
  export * as Push from "released/Push"
  export * as Poller from "released/Poller"
  export * as Schedule from "released/Schedule"
  export {}
}

declare module "released/Auth" {
  import type { HttpClient } from "@effect/platform/HttpClient"
  import type * as Duration from "effect/Duration"
  import * as Effect from "effect/Effect"
  import * as Redacted from "effect/Redacted"
  import { type HttpFailure } from "released/private/http/HttpError"
  import { type ClientCredentials } from "released/private/http/oauth"
  import { type Secret } from "released/private/http/request"
  export type { ClientCredentials, Secret }
  type Header = Redacted.Redacted<string>
  export interface Auth<R = never> {
    readonly header: Effect.Effect<Header, HttpFailure, R>
    readonly expire?: ((refused: Header) => Effect.Effect<void>) | undefined
  }
  export interface Token {
    readonly token: Secret
    readonly expiresIn?: Duration.DurationInput | undefined
  }
  export const basic: (user: string, password: Secret) => Auth
  export const bearer: (token: Secret) => Auth
  export const token: <E, R>(fetch: Effect.Effect<Token, E, R>) => Auth<R>
  export const oauth2: (credentials: ClientCredentials) => Auth<HttpClient>
  export {}
}

declare module "released/Checkpoint" {
  import type * as KeyValueStore from "@effect/platform/KeyValueStore"
  import * as Effect from "effect/Effect"
  import * as Either from "effect/Either"
  import * as Option from "effect/Option"
  import * as Schema from "effect/Schema"
  import { Fatal } from "released/private/PollError"
  export const Checkpoint: Schema.Struct<{
    version: Schema.Literal<[
      1
    ]>
    id: typeof Schema.String
    startedAt: typeof Schema.Finite
    savedAt: typeof Schema.Finite
    deadlineAt: Schema.NullOr<typeof Schema.Finite>
    dueAt: typeof Schema.Finite
    floorAt: typeof Schema.Finite
    attempts: Schema.refine<number, typeof Schema.NonNegative>
    retries: Schema.refine<number, typeof Schema.NonNegative>
    failures: Schema.refine<number, typeof Schema.NonNegative>
    ended: typeof Schema.Boolean
    cursor: Schema.optional<typeof Schema.String>
    seen: Schema.optional<Schema.Array$<typeof Schema.String>>
    operation: Schema.optional<Schema.Struct<{
      key: typeof Schema.String
      stage: Schema.Literal<[
        "unsent",
        "sent",
        "accepted"
      ]>
      handle: Schema.optional<typeof Schema.Unknown>
    }>>
  }>
  export type Checkpoint = typeof Checkpoint.Type
  export interface Store {
    readonly load: Effect.Effect<Option.Option<Checkpoint>, Fatal>
    readonly save: (checkpoint: Checkpoint) => Effect.Effect<void, Fatal>
    readonly clear: Effect.Effect<void, Fatal>
  }
  export const decode: (json: unknown) => Either.Either<Checkpoint, Fatal>
  export const memory: Effect.Effect<Store>
  export const keyValue: (store: KeyValueStore.KeyValueStore, key: string) => Store
  export {}
}

declare module "released/Event" {
  import type * as Cause from "effect/Cause"
  import type * as Duration from "effect/Duration"
  import type { Retryable, Stats } from "released/private/PollError"
  export interface Common extends Stats {
    readonly id: string
  }
  export interface Attempt extends Common {
    readonly _tag: "Attempt"
  }
  export interface Reading<A> extends Common {
    readonly _tag: "Reading"
    readonly value: A
  }
  export interface Failure<E> extends Common {
    readonly _tag: "Failure"
    readonly error: Retryable<E | Cause.TimeoutException>
  }
  export interface Sleep extends Common {
    readonly _tag: "Sleep"
    readonly reason: "delay" | "pace" | "backoff" | "retry-after" | "last-call" | "deadline"
    readonly duration: Duration.Duration
  }
  export type Outcome = "done" | "rejected" | "fatal" | "exhausted" | "timeout" | "interrupted"
  export interface End extends Common {
    readonly _tag: "End"
    readonly outcome: Outcome
  }
  export type Event<A = unknown, E = unknown> = Attempt | Reading<A> | Failure<E> | Sleep | End
  export {}
}

declare module "released/Feed" {
  import * as Stream from "effect/Stream"
  import * as Poller from "released/private/Poller"
  import type { Probe } from "released/Probe"
  export interface Paging<A, Item> {
    readonly items: (page: A) => ReadonlyArray<Item>
    readonly id?: ((item: Item) => string | number | bigint) | undefined
    readonly cursor?: ((page: A, old: string | undefined) => string | null | undefined) | undefined
    readonly start?: string | undefined
    readonly remember?: number | undefined
  }
  export const watch: <A, Item, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(probe: Probe<A, E, R>, options: Paging<NoInfer<A>, Item> & Poller.Options<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>) => Stream.Stream<Item, Poller.WatchError<E, A>, R | R1 | R2 | R3 | R4>
  export {}
}

declare module "released/Gate" {
  import * as Effect from "effect/Effect"
  import type { BreakerOptions, BreakerState, RateOptions } from "released/private/gates/rules"
  export type { BreakerOptions, BreakerState, RateOptions }
  export type Gate = <A, E, R>(request: Effect.Effect<A, E, R>, origin?: string) => Effect.Effect<A, E, R>
  export interface Limits extends Gate {
    readonly pause: Effect.Effect<void>
    readonly resume: Effect.Effect<void>
    readonly paused: Effect.Effect<boolean>
    readonly state: (origin?: string) => Effect.Effect<BreakerState>
  }
  export interface Options {
    readonly concurrency?: number | undefined
    readonly rate?: RateOptions | undefined
    readonly breaker?: BreakerOptions | undefined
  }
  export const limits: (options?: Options) => Effect.Effect<Limits>
  export {}
}

declare module "released/HttpJob" {
  import type { HttpClient } from "@effect/platform/HttpClient"
  import * as Effect from "effect/Effect"
  import type { Answer } from "released/private/http/Answer"
  import type { HttpError } from "released/private/http/HttpError"
  import { type JobOptions, type Status } from "released/private/http/job"
  import type { Secret } from "released/private/http/request"
  import type { PollError } from "released/private/PollError"
  import type * as Poller from "released/private/Poller"
  export type { JobOptions as Options, Status }
  export const run: <R = never, R1 = never, R2 = never, R3 = never, R4 = never>(url: Secret | URL, job?: JobOptions<R>, options?: Poller.Options<Status, HttpError, R1, R2, R3, R4>) => Effect.Effect<Answer, PollError<HttpError, Status>, HttpClient | R | R1 | R2 | R3 | R4>
  export {}
}

declare module "released/HttpProbe" {
  import type { HttpClient } from "@effect/platform/HttpClient"
  import type { Answer } from "released/private/http/Answer"
  import { type EffectSchema, type StandardSchema } from "released/private/http/decode"
  import { type HttpError } from "released/private/http/HttpError"
  import { type Secret } from "released/private/http/request"
  import { type Rule } from "released/private/http/rule"
  import { type RequestOptions } from "released/private/http/target"
  import * as Probe from "released/Probe"
  export type { Answer } from "released/private/http/Answer"
  export { HttpError, type HttpFailure } from "released/private/http/HttpError"
  export type { Rule } from "released/private/http/rule"
  export type { RequestOptions } from "released/private/http/target"
  export type Url = Secret | URL | ((cursor: string | undefined) => string)
  export interface Options<R = never> extends RequestOptions<R> {
    readonly nextUrl?: Rule<string | undefined> | undefined
  }
  export const answer: <R = never>(url: Url, options?: Options<R>) => Probe.Probe<Answer, HttpError, HttpClient | R>
  export const status: <R = never>(url: Url, options?: Options<R>) => Probe.Probe<number, HttpError, HttpClient | R>
  export const text: <R = never>(url: Url, options?: Options<R>) => Probe.Probe<string, HttpError, HttpClient | R>
  export function json<A, R = never, R2 = never>(url: Url, schema: EffectSchema<A, R> | StandardSchema<A>, options?: Options<R2>): Probe.Probe<A, HttpError, HttpClient | R | R2>
  export {}
}

declare module "released/Operation" {
  import * as Effect from "effect/Effect"
  import type * as Schema from "effect/Schema"
  import type * as Types from "effect/Types"
  import { Fatal, type PollError, type Retryable } from "released/private/PollError"
  import * as Poller from "released/private/Poller"
  import * as Probe from "released/Probe"
  export type Step<A, E, R> = Probe.Probe<A, E, R> | Effect.Effect<A, E | Retryable<E> | Fatal<E>, R>
  export interface Job<H, A, B, E1, E2, E3, R1, R2, R3, R4, Json, Done extends A = A> {
    readonly submit: Step<H, E1, R1> | ((key: string, repeat: boolean) => Step<H, E1, R1>)
    readonly idempotent?: boolean | undefined
    readonly settled?: ((handle: H) => Probe.Reading<NoInfer<A>> | undefined) | undefined
    readonly probe: (handle: H) => Step<A, E2, R2>
    readonly until: ((status: A) => status is Done) | ((status: A) => boolean)
    readonly failWhen?: ((status: A) => boolean) | undefined
    readonly result?: ((status: NoInfer<Done>, handle: H) => Step<B, E3, R3>) | undefined
    readonly cancel?: ((handle: H) => Effect.Effect<unknown, unknown, R4>) | undefined
    readonly handle?: Schema.Schema<H, Json> | undefined
  }
  export function run<H, A, Done extends A = A, B = Done, E1 = never, E2 = never, E3 = never, R1 = never, R2 = never, R3 = never, R4 = never, Json = H, R5 = never, R6 = never, R7 = never, R8 = never>(job: Job<H, A, B, E1, E2, E3, R1, R2, R3, R4, Json, Done>, options?: Poller.Options<A, E1 | E2 | E3, R5, R6, R7, R8>): Effect.Effect<Types.NoInfer<B>, PollError<E1 | E2 | E3, A>, R1 | R2 | R3 | R4 | R5 | R6 | R7 | R8>
  export {}
}

declare module "released/Poller" {
  export { type Done, type Options, run, type UntilOptions, until, type WatchError, watch } from "released/private/Poller"
  export {}
}

declare module "released/Probe" {
  import type * as Cause from "effect/Cause"
  import type * as Duration from "effect/Duration"
  import * as Effect from "effect/Effect"
  import { Fatal, Retryable } from "released/private/PollError"
  export interface Reading<A> {
    readonly value: A
    readonly cursor?: string | undefined
    readonly retryAfter?: Duration.DurationInput | undefined
    readonly backlog?: boolean | undefined
    readonly summary?: (() => string) | undefined
  }
  export type Failure<E> = Retryable<E | Cause.TimeoutException> | Fatal<E>
  export interface Attempt {
    readonly number: number
    readonly cursor: string | undefined
    readonly alive: () => void
    readonly timeLeft: () => number
    readonly request: <A, E, R>(effect: Effect.Effect<A, E, R>, origin?: string) => Effect.Effect<A, E | Retryable<Cause.TimeoutException> | Fatal, R>
  }
  export interface Probe<A, E = never, R = never> {
    readonly run: (attempt: Attempt) => Effect.Effect<Reading<A>, Failure<E>, R>
  }
  export const make: <A, E = never, E2 = never, R = never>(read: (attempt: Attempt) => Effect.Effect<Reading<A>, Retryable<E> | Fatal<E2>, R>) => Probe<A, E | E2, R>
  type Source<A, E, R> = Effect.Effect<A, E, R> | ((attempt: Attempt) => Effect.Effect<A, E, R>)
  type Classified = {
    readonly _tag: "Retryable" | "Fatal"
  }
  export type CauseOf<E> = E extends Classified & {
    readonly cause?: infer C
  } ? Exclude<C, undefined> : E
  export function fromEffect<A, E = never, R = never>(effect: Source<A, E, R>, options?: {
    readonly isFatal?: ((error: Exclude<E, Classified>) => boolean) | undefined
  }): Probe<A, CauseOf<E>, R>
  export function fromEffect<A, E, E2, E3, R>(effect: Source<A, E | Retryable<E2> | Fatal<E3>, R>, options?: {
    readonly isFatal?: ((error: E) => boolean) | undefined
  }): Probe<A, E | E2 | E3, R>
  export const mapEffect: <A, E, R, B, E2 = never, E3 = never, R2 = never>(self: Probe<A, E, R>, f: (value: A, attempt: Attempt) => Effect.Effect<B, Retryable<E2> | Fatal<E3>, R2>) => Probe<B, E | E2 | E3, R | R2>
  export const map: <A, E, R, B>(self: Probe<A, E, R>, f: (value: A) => B) => Probe<B, E, R>
  export {}
}

declare module "released/Push" {
  import type { HttpClient } from "@effect/platform/HttpClient"
  import * as Stream from "effect/Stream"
  import { type HttpError } from "released/private/http/HttpError"
  import { type Secret } from "released/private/http/request"
  import { type RequestOptions } from "released/private/http/target"
  import type { Failure } from "released/Probe"
  export const sse: <R = never>(url: Secret | URL, options?: RequestOptions<R>) => Stream.Stream<string, Failure<HttpError>, HttpClient | R>
  export {}
}

declare module "released/Schedule" {
  import * as Duration from "effect/Duration"
  import * as Schedule from "effect/Schedule"
  import { type Run } from "released/private/pacing/plan"
  export * from "effect/Schedule"
  export type { Run }
  type Input = Duration.DurationInput
  export type Pace<In = unknown> = Schedule.Schedule<Duration.Duration, In>
  export const spaced: (interval: Input, options?: {
    readonly jitter?: number | undefined
  }) => Schedule.Schedule<number>
  export const exponential: typeof Schedule.exponential
  export const fixed: typeof Schedule.fixed
  export const fixedRate: (interval: Input) => Pace
  export interface BackoffOptions {
    readonly base?: Input | undefined
    readonly max?: Input | undefined
    readonly jitter?: "equal" | "full" | "decorrelated" | "none" | undefined
  }
  export const backoff: (options?: BackoffOptions) => Pace
  export const linear: (step: Input, options?: {
    readonly max?: Input | undefined
  }) => Pace
  export const list: (first: Input, ...rest: ReadonlyArray<Input>) => Pace
  export const byValue: <A>(pause: (value: A) => Input) => Pace<A>
  export const whileUnchanged: <A>(options: {
    readonly interval: Input
    readonly max: Input
    readonly equals?: ((last: A, next: A) => boolean) | undefined
  }) => Pace<A>
  export const learned: (runs: ReadonlyArray<Run>, options?: {
    readonly budget?: number | undefined
    readonly interval?: Input | undefined
  }) => Pace
  export const byProgress: <A>(percent: (value: A) => number | undefined, options?: {
    readonly interval?: Input | undefined
  }) => Pace<A>
  export {}
}

declare module "released/node" {
  export * as History from "released/node/History"
  export * as NodeAuth from "released/node/NodeAuth"
  export * as NodeCheckpoint from "released/node/NodeCheckpoint"
  export * as NodeDownload from "released/node/NodeDownload"
  export * as NodeProbe from "released/node/NodeProbe"
  export * as NodePush from "released/node/NodePush"
  export * as Transport from "released/node/Transport"
  export {}
}

declare module "released/node/History" {
  import * as Effect from "effect/Effect"
  import { Fatal } from "released/private/PollError"
  import { type Run } from "released/private/pacing/plan"
  export const read: (path: string) => Effect.Effect<ReadonlyArray<Run>, Fatal>
  export const append: (path: string, run: Run) => Effect.Effect<void, Fatal>
  export {}
}

declare module "released/node/NodeAuth" {
  import * as Auth from "released/Auth"
  export const command: (line: string) => Auth.Auth
  export {}
}

declare module "released/node/NodeCheckpoint" {
  import * as Effect from "effect/Effect"
  import type * as Scope from "effect/Scope"
  import * as Checkpoint from "released/Checkpoint"
  import type { Fatal } from "released/private/PollError"
  export const file: (path: string, options?: {
    readonly identity?: string | undefined
  }) => Effect.Effect<Checkpoint.Store, Fatal, Scope.Scope>
  export {}
}

declare module "released/node/NodeDownload" {
  import * as Effect from "effect/Effect"
  import type { Destination } from "released/private/http/download"
  import type { Fatal } from "released/private/PollError"
  export type { Destination }
  export const toFile: (path: string) => Effect.Effect<Destination, Fatal>
  export {}
}

declare module "released/node/NodeProbe" {
  import type * as Duration from "effect/Duration"
  import * as Probe from "released/Probe"
  export interface Output {
    readonly status: number
    readonly bytes: Uint8Array
    readonly text: string
  }
  export const command: (line: string, options?: {
    readonly maxBody?: number | undefined
  }) => Probe.Probe<Output>
  export const file: (path: string, options?: {
    readonly maxBody?: number | undefined
  }) => Probe.Probe<Output>
  export const exists: (path: string) => Probe.Probe<boolean>
  export const stable: (path: string, window: Duration.DurationInput) => Probe.Probe<boolean>
  export const tcp: (port: number, options?: {
    readonly host?: string | undefined
    readonly timeout?: Duration.DurationInput | undefined
  }) => Probe.Probe<boolean>
  export const socket: (path: string) => Probe.Probe<boolean>
  export {}
}

declare module "released/node/NodePush" {
  import * as Effect from "effect/Effect"
  import type * as Scope from "effect/Scope"
  import * as Stream from "effect/Stream"
  import { type Secret } from "released/private/http/request"
  import { Fatal, Retryable } from "released/private/PollError"
  import { Dispatcher } from "released/node/Transport"
  export const webSocket: (url: Secret, options?: {
    readonly headers?: Readonly<Record<string, Secret>> | undefined
  }) => Stream.Stream<string, Retryable | Fatal, Dispatcher>
  export const webhook: (address: {
    readonly host: string
    readonly port: number
    readonly path: string
  }) => Effect.Effect<Stream.Stream<string>, Fatal, Scope.Scope>
  export {}
}

declare module "released/node/Transport" {
  import * as HttpClient from "@effect/platform/HttpClient"
  import * as Context from "effect/Context"
  import type * as Duration from "effect/Duration"
  import * as Effect from "effect/Effect"
  import * as Layer from "effect/Layer"
  import * as Redacted from "effect/Redacted"
  import type * as Scope from "effect/Scope"
  import type * as Undici from "undici"
  import { Fatal } from "released/private/PollError"
  export interface Options {
    readonly ca?: string | undefined
    readonly cert?: string | undefined
    readonly key?: Redacted.Redacted<string> | undefined
    readonly insecure?: boolean | undefined
    readonly http2?: boolean | undefined
    readonly unixSocket?: string | undefined
    readonly proxy?: string | Redacted.Redacted<string> | undefined
    readonly env?: Readonly<Record<string, string | undefined>> | undefined
    readonly maxLifetime?: Duration.DurationInput | undefined
  }
  const Dispatcher_base: Context.TagClass<Dispatcher, "effect-poller/Transport/Dispatcher", (url: string | URL) => Effect.Effect<Undici.Dispatcher, Fatal, Scope.Scope>>
  import { Dispatcher } from "effect-poller/node/Transport"
  export { Dispatcher }
  export class ReleasedDispatcher extends Dispatcher_base {
  }
  export const layer: (options?: Options) => Layer.Layer<HttpClient.HttpClient | Dispatcher, Fatal>
  export {}
}

declare module "released/private/PollError" {
  import type * as Cause from "effect/Cause"
  import * as Duration from "effect/Duration"
  import * as Option from "effect/Option"
  export interface Stats {
    readonly attempts: number
    readonly retries: number
    readonly elapsed: Duration.Duration
  }
  export interface Report<A, E> extends Stats {
    readonly message: string
    readonly lastReading: Option.Option<A>
    readonly lastFailure: Option.Option<Retryable<E | Cause.TimeoutException>>
  }
  export interface Fault<E> {
    readonly message: string
    readonly cause?: E | undefined
    readonly safeToRepeat?: boolean | undefined
  }
  const Retryable_base: new <A extends Record<string, any> = {}>(args: import("effect/Types").VoidIfEmpty<{
    readonly [P in keyof A as P extends "_tag" ? never : P]: A[P]
  }>) => Cause.YieldableError & {
    readonly _tag: "Retryable"
  } & Readonly<A>
  import { Retryable } from "effect-poller"
  export { Retryable }
  export class ReleasedRetryable<E = never> extends Retryable_base<Fault<E> & {
    readonly retryAfter?: Duration.DurationInput | undefined
    readonly throttled?: boolean | undefined
  }> {
  }
  const Fatal_base: new <A_1 extends Record<string, any> = {}>(args: import("effect/Types").VoidIfEmpty<{
    readonly [P in keyof A_1 as P extends "_tag" ? never : P]: A_1[P]
  }>) => Cause.YieldableError & {
    readonly _tag: "Fatal"
  } & Readonly<A_1>
  import { Fatal } from "effect-poller"
  export { Fatal }
  export class ReleasedFatal<E = never, A = never> extends Fatal_base<Fault<E> & Report<A, E>> {
    constructor(fields: Fault<E> & Partial<Report<A, E>>)
  }
  const TimedOut_base: new <A_1 extends Record<string, any> = {}>(args: import("effect/Types").VoidIfEmpty<{
    readonly [P in keyof A_1 as P extends "_tag" ? never : P]: A_1[P]
  }>) => Cause.YieldableError & {
    readonly _tag: "TimedOut"
  } & Readonly<A_1>
  import { TimedOut } from "effect-poller"
  export { TimedOut }
  export class ReleasedTimedOut<E = never, A = never> extends TimedOut_base<Report<A, E>> {
  }
  const Rejected_base: new <A_1 extends Record<string, any> = {}>(args: import("effect/Types").VoidIfEmpty<{
    readonly [P in keyof A_1 as P extends "_tag" ? never : P]: A_1[P]
  }>) => Cause.YieldableError & {
    readonly _tag: "Rejected"
  } & Readonly<A_1>
  import { Rejected } from "effect-poller"
  export { Rejected }
  export class ReleasedRejected<E = never, A = never> extends Rejected_base<Report<A, E>> {
  }
  const Exhausted_base: new <A_1 extends Record<string, any> = {}>(args: import("effect/Types").VoidIfEmpty<{
    readonly [P in keyof A_1 as P extends "_tag" ? never : P]: A_1[P]
  }>) => Cause.YieldableError & {
    readonly _tag: "Exhausted"
  } & Readonly<A_1>
  import { Exhausted } from "effect-poller"
  export { Exhausted }
  export class ReleasedExhausted<E = never, A = never> extends Exhausted_base<Report<A, E> & {
    readonly limit: "maxAttempts" | "maxRetries" | "pace" | "backoff"
  }> {
  }
  export type PollError<E = never, A = never> = TimedOut<E, A> | Rejected<E, A> | Exhausted<E, A> | Fatal<E, A>
  export {}
}

declare module "released/private/Poller" {
  import type * as Cause from "effect/Cause"
  import type * as Duration from "effect/Duration"
  import * as Effect from "effect/Effect"
  import type * as Stream from "effect/Stream"
  import type { Store } from "released/Checkpoint"
  import type * as Event from "released/Event"
  import type { Gate } from "released/Gate"
  import { type Exhausted, type Fatal, type PollError, type Retryable, type Stats, TimedOut } from "released/private/PollError"
  import type { Probe } from "released/Probe"
  import * as Schedule from "released/Schedule"
  export interface Options<A, E = unknown, R1 = never, R2 = never, R3 = never, R4 = never> {
    readonly pace?: Schedule.Schedule<unknown, A, R1> | undefined
    readonly backoff?: Schedule.Schedule<unknown, Retryable<E | Cause.TimeoutException>, R2> | undefined
    readonly timeout?: Duration.DurationInput | undefined
    readonly attemptTimeout?: Duration.DurationInput | undefined
    readonly delay?: Duration.DurationInput | undefined
    readonly maxAttempts?: number | undefined
    readonly maxRetries?: number | undefined
    readonly gate?: Gate | undefined
    readonly wake?: Stream.Stream<unknown, unknown, R3> | undefined
    readonly store?: Store | undefined
    readonly onEvent?: ((event: Event.Event<A, E>) => Effect.Effect<void, never, R4>) | undefined
    readonly name?: string | undefined
  }
  export interface UntilOptions<A, E = unknown, R1 = never, R2 = never, R3 = never, R4 = never> extends Options<A, E, R1, R2, R3, R4> {
    readonly failWhen?: ((value: A) => boolean) | undefined
    readonly hold?: Duration.DurationInput | undefined
  }
  export interface Done<A> extends Stats {
    readonly value: A
  }
  export function run<A, B extends A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(probe: Probe<A, E, R>, isDone: (value: A) => value is B, options?: UntilOptions<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>): Effect.Effect<Done<B>, PollError<E, A>, R | R1 | R2 | R3 | R4>
  export function run<A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(probe: Probe<A, E, R>, isDone: (value: A) => boolean, options?: UntilOptions<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>): Effect.Effect<Done<A>, PollError<E, A>, R | R1 | R2 | R3 | R4>
  export function until<A, B extends A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(probe: Probe<A, E, R>, isDone: (value: A) => value is B, options?: UntilOptions<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>): Effect.Effect<B, PollError<E, A>, R | R1 | R2 | R3 | R4>
  export function until<A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(probe: Probe<A, E, R>, isDone: (value: A) => boolean, options?: UntilOptions<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>): Effect.Effect<A, PollError<E, A>, R | R1 | R2 | R3 | R4>
  export type WatchError<E = never, A = never> = TimedOut<E, A> | Exhausted<E, A> | Fatal<E, A>
  export const watch: <A, E, R, R1 = never, R2 = never, R3 = never, R4 = never>(probe: Probe<A, E, R>, options?: Options<NoInfer<A>, NoInfer<E>, R1, R2, R3, R4>) => Stream.Stream<Event.Reading<A> | Event.Failure<E>, WatchError<E, A>, R | R1 | R2 | R3 | R4>
  export {}
}

declare module "released/private/gates/rules" {
  import type * as Duration from "effect/Duration"
  export interface RateOptions {
    readonly limit: number
    readonly per: Duration.DurationInput
    readonly burst?: number | undefined
  }
  export interface BreakerOptions {
    readonly failures: number
    readonly rest: Duration.DurationInput
  }
  export type BreakerState = "closed" | "open" | "half-open"
  export {}
}

declare module "released/private/http/Answer" {
  import type * as Either from "effect/Either"
  import * as Inspectable from "effect/Inspectable"
  export type Headers = Readonly<Record<string, string | undefined>>
  import type { Answer } from "effect-poller/HttpProbe"
  export type { Answer }
  export class ReleasedAnswer extends Inspectable.Class {
    readonly status: number
    readonly headers: Headers
    readonly bytes: Uint8Array
    get url(): URL
    get text(): string
    get json(): Either.Either<unknown, "syntax" | "too-deep">
    get ready(): boolean
    toString(): string
    toJSON(): string
  }
  export {}
}

declare module "released/private/http/HttpError" {
  import { Fatal, Retryable } from "released/private/PollError"
  import type { Answer } from "released/private/http/Answer"
  const HttpError_base: new <A extends Record<string, any> = {}>(args: import("effect/Types").VoidIfEmpty<{
    readonly [P in keyof A as P extends "_tag" ? never : P]: A[P]
  }>) => import("effect/Cause").YieldableError & {
    readonly _tag: "HttpError"
  } & Readonly<A>
  import { HttpError } from "effect-poller/HttpProbe"
  export { HttpError }
  export class ReleasedHttpError extends HttpError_base<{
    readonly reason: "status" | "network" | "certificate" | "proxy" | "encoding" | "too-large" | "redirect" | "auth" | "content" | "request" | "nothing-to-follow"
    readonly message: string
    readonly answer?: Answer | undefined
  }> {
  }
  export type HttpFailure = Retryable<HttpError> | Fatal<HttpError>
  export {}
}

declare module "released/private/http/conventions" {
  export type ResultFrom = "auto" | "original" | "location" | "monitor"
  export {}
}

declare module "released/private/http/decode" {
  type Path = ReadonlyArray<PropertyKey | {
    readonly key: PropertyKey
  }>
  type Issue = {
    readonly message: string
    readonly path?: Path | undefined
  }
  type Result<A> = {
    readonly value: A
    readonly issues?: undefined
  } | {
    readonly issues: ReadonlyArray<Issue>
  }
  export interface StandardSchema<A> {
    readonly "~standard": {
      readonly validate: (value: unknown) => Result<A> | Promise<Result<A>>
    }
  }
  export interface EffectSchema<A, R> {
    readonly Type: A
    readonly Context: R
    readonly ast: object
  }
  export {}
}

declare module "released/private/http/download" {
  import type * as Sink from "effect/Sink"
  import type { Fatal } from "released/private/PollError"
  export type Destination = Sink.Sink<unknown, Uint8Array, unknown, Fatal>
  export {}
}

declare module "released/private/http/job" {
  import type { Answer } from "released/private/http/Answer"
  import { type ResultFrom } from "released/private/http/conventions"
  import type { Destination } from "released/private/http/download"
  import type { Rule } from "released/private/http/rule"
  import type { RequestOptions } from "released/private/http/target"
  export interface JobOptions<R = never> extends RequestOptions<R> {
    readonly idempotencyKey?: string | undefined
    readonly pollUrl?: Rule<string | undefined> | undefined
    readonly until?: Rule<boolean> | undefined
    readonly failWhen?: Rule<boolean> | undefined
    readonly successWhen?: Rule<boolean> | undefined
    readonly resultUrl?: Rule<string | undefined> | undefined
    readonly resultFrom?: ResultFrom | undefined
    readonly saveTo?: Destination | undefined
  }
  export interface Status {
    readonly state: "pending" | "done" | "failed"
    readonly answer: Answer
  }
  export {}
}

declare module "released/private/http/oauth" {
  import { type Secret } from "released/private/http/request"
  export interface ClientCredentials {
    readonly tokenUrl: Secret
    readonly clientId: string
    readonly clientSecret: Secret
    readonly scope?: string | undefined
    readonly clientAuth?: "basic" | "body" | undefined
    readonly params?: Readonly<Record<string, string>> | undefined
  }
  export {}
}

declare module "released/private/http/request" {
  import * as Redacted from "effect/Redacted"
  export type Secret = string | Redacted.Redacted<string>
  export {}
}

declare module "released/private/http/rule" {
  import * as Effect from "effect/Effect"
  import type { Answer } from "released/private/http/Answer"
  import { type HttpFailure } from "released/private/http/HttpError"
  export type Rule<A> = (answer: Answer) => A | Effect.Effect<A, HttpFailure>
  export {}
}

declare module "released/private/http/status" {
  export type Meaning = "reading" | "retryable" | "fatal"
  export {}
}

declare module "released/private/http/target" {
  import * as Redacted from "effect/Redacted"
  import type { Auth } from "released/Auth"
  import { type Secret } from "released/private/http/request"
  import type { Meaning } from "released/private/http/status"
  export interface RequestOptions<R = never> {
    readonly method?: string | undefined
    readonly headers?: Readonly<Record<string, Secret>> | undefined
    readonly body?: string | Uint8Array | undefined
    readonly auth?: Auth<R> | undefined
    readonly trustOrigins?: ReadonlyArray<string> | undefined
    readonly statuses?: Readonly<Record<number, Meaning>> | undefined
    readonly redirects?: boolean | undefined
    readonly cookies?: boolean | undefined
    readonly maxBody?: number | undefined
    readonly secrets?: Readonly<Record<string, Redacted.Redacted<string>>> | undefined
  }
  export {}
}

declare module "released/private/internal/virtual" {
  import * as Effect from "effect/Effect"
  export const inVirtualTime: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  export {}
}

declare module "released/private/pacing/plan" {
  export type Run = number | readonly [
    notDoneAt: number,
    doneAt: number
  ]
  export {}
}

declare module "released/private/promise/http" {
  import * as HttpJob from "released/HttpJob"
  import { type Options } from "released/private/promise/options"
  export interface Answer {
    readonly status: number
    readonly headers: Readonly<Record<string, string | undefined>>
    readonly url: URL
    readonly bytes: Uint8Array
    readonly text: string
    readonly json: unknown
  }
  type Plain = "method" | "body" | "trustOrigins" | "statuses" | "cookies" | "maxBody" | "idempotencyKey" | "resultFrom"
  export interface HttpRequest extends Pick<HttpJob.Options, Plain> {
    readonly headers?: Readonly<Record<string, string>> | undefined
    readonly pollUrl?: ((answer: Answer) => string | undefined) | undefined
    readonly until?: ((answer: Answer) => boolean) | undefined
    readonly failWhen?: ((answer: Answer) => boolean) | undefined
    readonly resultUrl?: ((answer: Answer) => string | undefined) | undefined
  }
  export const httpJob: (url: string | URL, request?: HttpRequest, options?: Omit<Options<Answer>, "isFatal">) => Promise<Answer>
  export {}
}

declare module "released/private/promise/options" {
  export type Time = number | `${number} ${"milli" | "second" | "minute" | "hour" | "day"}${"" | "s"}`
  export interface Attempt {
    readonly number: number
    readonly signal: AbortSignal
  }
  export type Read<A> = (attempt: Attempt) => A | PromiseLike<A>
  export interface Options<A = unknown> {
    readonly interval?: Time | ((value: A) => Time) | undefined
    readonly backoff?: {
      readonly base?: Time | undefined
      readonly max?: Time | undefined
      readonly jitter?: "equal" | "full" | "decorrelated" | "none" | undefined
    } | undefined
    readonly timeout?: Time | undefined
    readonly attemptTimeout?: Time | undefined
    readonly delay?: Time | undefined
    readonly maxAttempts?: number | undefined
    readonly maxRetries?: number | undefined
    readonly isFatal?: ((error: unknown) => boolean) | undefined
    readonly onReading?: ((value: A) => unknown) | undefined
    readonly onFailure?: ((error: unknown) => unknown) | undefined
    readonly signal?: AbortSignal | undefined
  }
  export {}
}

declare module "released/promise" {
  import type * as Types from "effect/Types"
  import type { PollError } from "released/private/PollError"
  import { type Attempt, type Options, type Read, type Time } from "released/private/promise/options"
  export { Exhausted, Fatal, type PollError, Rejected, Retryable, TimedOut } from "released/private/PollError"
  export { type Answer, type HttpRequest, httpJob } from "released/private/promise/http"
  export type { Attempt, Options, Read, Time }
  export interface UntilOptions<A = unknown> extends Options<A> {
    readonly failWhen?: ((value: A) => boolean) | undefined
    readonly hold?: Time | undefined
  }
  export function until<A, B extends A>(read: Read<A>, isDone: (value: A) => value is B, options?: UntilOptions<NoInfer<A>>): Promise<B>
  export function until<A>(read: Read<A>, isDone: (value: A) => boolean, options?: UntilOptions<NoInfer<A>>): Promise<A>
  export function until<A>(read: Read<A>, options?: UntilOptions<NoInfer<A>>): Promise<Exclude<A, false | 0 | 0n | "" | null | undefined>>
  export function watch<A>(read: Read<A>, options?: Options<NoInfer<A>>): AsyncGenerator<A, void, undefined>
  export interface Job<H, A, B = A, Done extends A = A> {
    readonly submit: (attempt: Attempt & {
      readonly key: string
    }) => H | PromiseLike<H>
    readonly idempotent?: boolean | undefined
    readonly probe: (handle: H, attempt: Attempt) => A | PromiseLike<A>
    readonly until: ((status: A) => status is Done) | ((status: A) => boolean)
    readonly failWhen?: ((status: A) => boolean) | undefined
    readonly result?: ((status: NoInfer<Done>, handle: H, attempt: Attempt) => B | PromiseLike<B>) | undefined
    readonly cancel?: ((handle: H, attempt: Pick<Attempt, "signal">) => unknown) | undefined
  }
  export const job: <H, A, Done extends A = A, B = Done>(steps: Job<H, A, B, Done>, options?: Options<NoInfer<A>>) => Promise<Types.NoInfer<B>>
  export interface Details<A = unknown> {
    readonly attempts: number
    readonly retries: number
    readonly elapsed: number
    readonly lastReading: A | undefined
    readonly lastFailure: unknown
  }
  export const details: <E, A>(error: PollError<E, A>) => Details<A>
  export {}
}

declare module "released/testing" {
  import * as HttpClient from "@effect/platform/HttpClient"
  import type * as Duration from "effect/Duration"
  import * as Effect from "effect/Effect"
  import type * as Exit from "effect/Exit"
  import * as Layer from "effect/Layer"
  import type { Event } from "released/Event"
  import type { Fatal, Retryable } from "released/private/PollError"
  import * as Probe from "released/Probe"
  export type Step<A, E = never> = A | Retryable<E> | Fatal<E> | Effect.Effect<A, Retryable<E> | Fatal<E>>
  export function scriptedProbe<A, E = never>(steps: ReadonlyArray<Step<A, E>>): Probe.Probe<A, Exclude<E, undefined>>
  export type Reply = number | "refused" | "reset" | "hang" | {
    readonly status?: number | undefined
    readonly body?: unknown
    readonly headers?: Readonly<Record<string, string>> | undefined
    readonly after?: Duration.DurationInput | undefined
  }
  export interface Sent {
    readonly method: string
    readonly url: string
    readonly headers: Readonly<Record<string, string>>
    readonly body: string
  }
  export const scriptedHttp: (replies: ReadonlyArray<Reply> | Readonly<Record<`/${string}`, ReadonlyArray<Reply>>>) => {
    readonly layer: Layer.Layer<HttpClient.HttpClient>
    readonly requests: ReadonlyArray<Sent>
  }
  export interface Timeline<A, E> {
    readonly exit: Exit.Exit<A, E>
    readonly attempts: ReadonlyArray<number>
    readonly end: number
    readonly events: ReadonlyArray<Event>
  }
  export const timeline: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<Timeline<A, E>, never, R>
  export type Jitter = number | "shortest" | "longest"
  export const withJitter: (jitter: Jitter) => (<A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>)
  export const simulate: <A, E, R>(effect: Effect.Effect<A, E, R>, options?: {
    readonly jitter?: Jitter | undefined
  }) => Effect.Effect<Timeline<A, E>, never, R>
  export { inVirtualTime } from "released/private/internal/virtual"
  export {}
}
