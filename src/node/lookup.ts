/** Finds a host's addresses as the system does, except that any name under `localhost` is loopback (RFC 6761). */
import dns from "node:dns"
import type { LookupFunction } from "node:net"

const loopback = [
  { address: "127.0.0.1", family: 4 },
  { address: "::1", family: 6 }
]

/** For `net.connect`. */
export const lookup: LookupFunction = (host, options, done) => {
  if (!/\.localhost\.?$/i.test(host)) dns.lookup(host, options, done)
  else if (options.all) process.nextTick(done, null, loopback)
  else process.nextTick(done, null, "127.0.0.1", 4)
}

export const addressesOf = (host: string): Promise<ReadonlyArray<dns.LookupAddress>> =>
  new Promise((resolve, reject) =>
    lookup(host, { all: true }, (error, found) => (Array.isArray(found) ? resolve(found) : reject(error)))
  )
