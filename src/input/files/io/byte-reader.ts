/** Reads exact amounts from a stream of chunks. */
export class ByteReader {
  private chunk: Buffer = Buffer.alloc(0)
  private readonly chunks: AsyncIterator<Buffer>

  constructor(chunks: AsyncIterable<Buffer>) {
    this.chunks = chunks[Symbol.asyncIterator]()
  }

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
