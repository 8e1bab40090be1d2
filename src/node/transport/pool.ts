/**
 * Lends each request a connection of its own, so that aborting one never harms another. undici's pools cannot
 * abort a request that is still connecting, nor retire one connection by its age.
 */
import { Known } from "../../internal/http/classify/networkFaults.js"
import { longestTimer } from "../../internal/time.js"
import { Connection, type Route } from "./connection.js"

export interface Lease {
  readonly connection: Connection
  readonly route: Route
  /** When its last exchange ended, by `performance.now`. */
  idleSince: number
  /** The exchange is complete, and the connection can serve another. */
  readonly release: (connectionHeader: string | undefined) => void
  readonly destroy: () => void
}

export class Pool {
  /** By origin, the most recently used last. An origin with no connection has no entry. */
  private readonly origins = new Map<string, { readonly idle: Array<Lease>; readonly all: Set<Lease> }>()
  private closed = false

  constructor(
    private readonly routeTo: (origin: URL) => Route,
    private readonly lifetime: number
  ) {}

  take(origin: string): Lease {
    return this.origins.get(origin)?.idle.pop() ?? this.add(origin)
  }

  close(): void {
    this.closed = true
    for (const { all } of this.origins.values()) for (const lease of all) lease.destroy()
  }

  /** A new connection. */
  add(origin: string): Lease {
    if (this.closed) throw new Known("fatal", "request", "the transport is closed")
    const route = this.routeTo(new URL(origin))
    const group = this.origins.get(origin) ?? { idle: [], all: new Set<Lease>() }
    let retired = this.lifetime === 0
    const dropIfIdle = (): void => {
      if (group.idle.includes(lease)) lease.destroy()
    }
    const retire = (): void => {
      retired = true
      dropIfIdle()
    }
    const connection = new Connection(route, retire)
    // tinyproxy closes after each answer without saying so, which would fail a request that follows at once.
    const forwarded = route.proxy !== undefined && !route.tunnel
    const timer = setTimeout(retire, Math.min(this.lifetime, longestTimer)).unref()
    const lease: Lease = {
      connection,
      route,
      idleSince: Infinity,
      release: (connectionHeader = "") => {
        retired ||= forwarded && !/keep-alive/i.test(connectionHeader)
        lease.idleSince = performance.now()
        // undici's parser is still at work on this socket.
        if (retired) queueMicrotask(lease.destroy)
        else group.idle.push(lease)
      },
      destroy: () => {
        if (!group.all.delete(lease)) return
        retired = true
        clearTimeout(timer)
        const at = group.idle.indexOf(lease)
        if (at >= 0) group.idle.splice(at, 1)
        if (group.all.size === 0) this.origins.delete(origin)
        connection.destroy()
      }
    }
    connection.eavesdrop()
    connection.client.on("disconnect", dropIfIdle)
    group.all.add(lease)
    this.origins.set(origin, group)
    return lease
  }
}
