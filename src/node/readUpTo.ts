import { finished, type Readable } from "node:stream"

/**
 * All of a stream's bytes, or undefined as soon as they pass `limit`. The stream is then left paused, for its owner to
 * close or to answer. Rejects if the stream fails or is cut short.
 */
export const readUpTo = (stream: Readable, limit: number): Promise<Buffer | undefined> =>
  new Promise((resolve, reject) => {
    let chunks: Array<Buffer> = []
    let size = 0
    const take = (chunk: Buffer): void => {
      size += chunk.length
      if (size <= limit) return void chunks.push(chunk)
      chunks = []
      stream.off("data", take).pause()
      resolve(undefined)
    }
    // Its listeners stay, so that an error after the limit is not an uncaught one.
    finished(stream, { writable: false }, (error) => (error ? reject(error) : resolve(Buffer.concat(chunks))))
    stream.on("data", take)
  })
