import { allocateDoubles, share } from '../../kernels/buffer-pool'
import { zeroedDoubles } from '../../kernels/small-arrays'

/** The numbers as little-endian bytes, sharing their memory. Every platform that we run on is little-endian. */
export function bytesOf(values: Float64Array): Buffer {
  return Buffer.from(values.buffer, values.byteOffset, values.byteLength)
}

/** The reverse of `bytesOf`. With `pooled` it is a handle, which outlasts the release of the bytes. */
export function doublesOf(bytes: Buffer, pooled: boolean): Float64Array {
  const count = bytes.length / 8
  const shared = pooled && bytes.byteOffset % 8 === 0 && share(new Float64Array(bytes.buffer, bytes.byteOffset, count))
  if (shared) return shared
  const values = pooled ? allocateDoubles(count) : zeroedDoubles(count)
  if (count > 0) bytesOf(values).set(bytes)
  return values
}

/** The same numbers, in an array that is twice this length if theirs is shorter. */
export function withRoom(values: Float64Array, length: number): Float64Array {
  if (length <= values.length) return values
  const larger = new Float64Array(2 * length)
  larger.set(values)
  return larger
}
