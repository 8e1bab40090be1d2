import { writeSync } from "node:fs"
import { Socket } from "node:net"
import { Writable } from "node:stream"

/**
 * stdout or stderr, as a stream on which a write succeeds only if all of it was written. When one of them is a file,
 * Node's own stream takes a short write, as on a disk that fills, for a whole one.
 */
export const wholeWrites = (stream: Writable & { readonly fd: number }): Writable => {
  if (stream instanceof Socket) return stream
  return new Writable({
    write(chunk: Buffer, _, done) {
      try {
        for (let at = 0; at < chunk.length; ) at += writeSync(stream.fd, chunk, at)
      } catch (error) {
        return done(error instanceof Error ? error : new Error(String(error)))
      }
      done()
    }
  })
}
