/** The bytes are not what their format says. The message completes "The record cannot be read: …". */
export class CorruptData extends Error {
  override readonly name = 'CorruptData'
}

/** What a CorruptData says. Any other error is thrown on. */
export function problemOf(error: unknown): string {
  if (error instanceof CorruptData) return error.message
  throw error
}

/** Why `read` finds its bytes corrupt, or null if it does not. */
export function problemIn(read: () => void): string | null {
  try {
    read()
    return null
  } catch (error) {
    return problemOf(error)
  }
}

export const endsTooSoon = (): CorruptData => new CorruptData('it ends too soon')

/** Reads Avro's primitive encodings. No length or count is believed beyond the bytes that remain. */
export class AvroCursor {
  bytes: Buffer = Buffer.alloc(0)
  position = 0
  private end = 0
  // Successive records are mostly views of one fetch, so one DataView of all of it serves them all.
  private memory: ArrayBufferLike = this.bytes.buffer
  view = new DataView(this.memory)
  /** Where `bytes` starts in `view`. */
  base = 0

  open(bytes: Buffer, position: number): void {
    const memory = bytes.buffer
    if (memory !== this.memory) {
      this.memory = memory
      this.view = new DataView(memory)
    }
    this.bytes = bytes
    this.base = bytes.byteOffset
    this.position = position
    this.end = bytes.length
  }

  get remaining(): number {
    return this.end - this.position
  }

  /** Passes over `size` bytes, and returns where they start. */
  take(size: number): number {
    const start = this.position
    if (size > this.end - start) throw endsTooSoon()
    this.position = start + size
    return start
  }

  double(): number {
    return this.view.getFloat64(this.base + this.take(8), true)
  }

  float(): number {
    return this.view.getFloat32(this.base + this.take(4), true)
  }

  boolean(): boolean {
    const byte = this.bytes[this.take(1)]
    if (byte > 1) throw new CorruptData('a boolean is neither 0 nor 1')
    return byte === 1
  }

  /** An int or a long, as the nearest double. */
  long(): number {
    const { bytes, end } = this
    let at = this.position
    let low = 0
    for (let shift = 0; shift < 28; shift += 7) {
      if (at === end) throw endsTooSoon()
      const byte = bytes[at++]
      low |= (byte & 0x7f) << shift
      if (byte < 0x80) {
        this.position = at
        return (low >> 1) ^ -(low & 1)
      }
    }
    this.position = at
    return this.restOfLong(low)
  }

  /** A long, exactly: a bigint if a double cannot hold it. */
  integer(): number | bigint {
    const start = this.position
    const value = this.long()
    if (Number.isSafeInteger(value)) return value
    let zigzag = 0n
    for (let at = this.position - 1; at >= start; at--) zigzag = (zigzag << 7n) | BigInt(this.bytes[at] & 0x7f)
    return (zigzag >> 1n) ^ -(zigzag & 1n)
  }

  /** A union's branch or an enum's symbol. */
  choice(choices: number): number {
    const index = this.long()
    if (index < 0 || index >= choices) throw new CorruptData('a union or enum has no such index')
    return index
  }

  /** Passes over a string, bytes, or a value of a `fixed` size, and returns where the content starts. */
  sized(fixed: number | null = null): number {
    const size = fixed ?? this.long()
    if (size < 0) throw new CorruptData('a length is negative')
    return this.take(size)
  }

  string(fixed: number | null = null): string {
    return this.bytes.toString('utf8', this.sized(fixed), this.position)
  }

  /** A copy, for `takeIfNext`. */
  takenSince(start: number): DataView<ArrayBuffer> {
    return new DataView(new Uint8Array(this.bytes.subarray(start, this.position)).buffer)
  }

  /** Passes over `expected`, if that is what comes next. */
  takeIfNext(expected: DataView): boolean {
    const size = expected.byteLength
    if (size > this.remaining) return false
    const { view } = this
    const start = this.base + this.position
    let at = 0
    for (; at + 4 <= size; at += 4) if (view.getInt32(start + at, true) !== expected.getInt32(at, true)) return false
    for (; at < size; at++) if (view.getUint8(start + at) !== expected.getUint8(at)) return false
    this.position += size
    return true
  }

  /** The number of items in the next block of an array or map, each of `leastItemBytes` or more. 0 ends it. */
  block(leastItemBytes: number): number {
    const count = this.long()
    // A negative count is followed by the block's size in bytes.
    if (count < 0) this.long()
    if (Math.abs(count) * leastItemBytes > this.remaining) throw new CorruptData('a count exceeds what follows it')
    return Math.abs(count)
  }

  finish(): void {
    const left = this.remaining
    if (left > 0) throw new CorruptData(left === 1 ? '1 byte is left over' : `${left} bytes are left over`)
  }

  // The low 28 bits and the rest are each exact, so that their sum is the only rounding.
  private restOfLong(low: number): number {
    let high = 0
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 128) {
      byte = this.bytes[this.take(1)]
      if (scale === 2 ** 35 && byte > 1) throw new CorruptData('an integer has more than 64 bits')
      high += (byte & 0x7f) * scale
    }
    const magnitude = high * 2 ** 27 + ((low >> 1) + (low & 1))
    return low & 1 ? -magnitude : magnitude
  }
}
