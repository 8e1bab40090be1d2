/** The bytes of a failure's body that are read for its message. */
export const excerptLimit = 256_000

export const concat = (chunks: ReadonlyArray<Uint8Array>): Uint8Array => {
  if (chunks.length === 1 && chunks[0] !== undefined) return chunks[0]
  const whole = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0))
  let at = 0
  for (const chunk of chunks) {
    whole.set(chunk, at)
    at += chunk.length
  }
  return whole
}

/** Gathers a body up to a limit, whatever kind of stream it comes from. */
export class ChunkList {
  readonly #chunks: Array<Uint8Array> = []
  #size = 0

  constructor(private readonly limit: number) {}

  /** Takes a chunk, and says whether to read on. The first one past the limit is kept, so more bytes mean "too large". */
  add(chunk: Uint8Array): boolean {
    this.#chunks.push(chunk)
    this.#size += chunk.length
    return this.#size <= this.limit
  }

  bytes(): Uint8Array {
    return concat(this.#chunks)
  }
}
