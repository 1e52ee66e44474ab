/** Reads exact amounts from a stream of chunks. */
export class ByteReader {
  private chunk: Buffer = Buffer.alloc(0)
  private readonly chunks = this.stream[Symbol.asyncIterator]()

  constructor(private readonly stream: AsyncIterable<Buffer>) {}

  /** Fills `target`. @returns how many bytes it got, which is fewer only at the end of the stream. */
  async readInto(target: Uint8Array): Promise<number> {
    let filled = 0
    while (filled < target.length && !(await this.atEnd())) {
      const copied = this.chunk.copy(target, filled)
      this.chunk = this.chunk.subarray(copied)
      filled += copied
    }
    return filled
  }

  /** The next `count` bytes, or as many as are left. */
  async read(count: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(count)
    return bytes.subarray(0, await this.readInto(bytes))
  }

  /** Null if there are fewer, or `count` is not between 0 and `limit`. */
  async exactly(count: number, limit: number): Promise<Buffer | null> {
    const bytes = count >= 0 && count <= limit ? await this.read(count) : null
    return bytes?.length === count ? bytes : null
  }

  /** NaN if it is cut short, or too large for a double. */
  async varint(): Promise<number> {
    for (let value = 0, scale = 1; scale < 2 ** 53; scale *= 128) {
      const byte = (await this.read(1)).at(0) ?? 0x80
      value += (byte & 0x7f) * scale
      if (byte < 0x80) return value
    }
    return NaN
  }

  async atEnd(): Promise<boolean> {
    while (this.chunk.length === 0) {
      const next = await this.chunks.next()
      if (next.done) return true
      this.chunk = next.value
    }
    return false
  }

  async close(): Promise<void> {
    await this.chunks.return?.()
  }
}
