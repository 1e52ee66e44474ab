/** Exact below 2^53, which holds every offset and time. */
export function readInt64(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4)
}

/** A place in some bytes. Reading past the end throws RangeError. */
export class WireReader {
  constructor(
    readonly source: Buffer,
    public at = 0,
  ) {}

  /** A zigzag integer of up to 64 bits. Those beyond 2^53 are rounded. */
  varint(): number {
    const { source } = this
    let byte = source[this.at++]
    const negative = byte & 1
    let magnitude = (byte & 0x7f) >> 1
    for (let weight = 64; byte >= 0x80; weight *= 128) {
      if (weight > 2 ** 62) throw new RangeError('a number is too long')
      byte = source[this.at++]
      magnitude += (byte & 0x7f) * weight
    }
    if (this.at > source.length) throw new RangeError('a number is cut short')
    return negative ? -magnitude - 1 : magnitude
  }

  /** A view of the next bytes. */
  take(length: number): Buffer {
    return this.source.subarray(this.skip(length), this.at)
  }

  /** Returns where the skipped bytes begin. */
  skip(length: number): number {
    const start = this.at
    if (length < 0 || length > this.source.length - start) throw new RangeError('a length is out of bounds')
    this.at += length
    return start
  }
}
