// Block-sized buffers, reused at once. Left to the garbage collector, they set off a full collection for every few
// blocks, which cost more than all the arithmetic.
//
// Whoever holds a buffer has a handle to it: the very view that a function here returned, which is never given out
// again. Only a handle can be released, and only once, so a stale release throws and cannot free another holder's data.
// Releasing is optional: a buffer that nobody releases is collected. Memory from elsewhere is left alone.
import assert from 'node:assert'
import { zeroedDoubles } from './small-arrays'

/** Below this, the engine's own allocation is cheap enough. */
export const POOLED_BYTES = 64 << 10
const MAX_IDLE_BYTES = 96 << 20
/** Very large blocks would never be reused within that, so there is always room for this many of the largest. */
const IDLE_OF_LARGEST = 8
/** Left free on both sides of a block's numbers, so that a record can be written around them where they lie. */
const MARGIN_BYTES = 4096

interface Lease {
  holders: number
  /** The length of the numbers between the margins, until those are used. */
  framable: number | null
}

const leases = new WeakMap<ArrayBufferLike, Lease>()
const handles = new WeakMap<ArrayBufferView, 'held' | 'released'>()
/** Oldest first. */
const idle: ArrayBuffer[] = []
let idleBytes = 0
let openHandles = 0
let guarded = false
let pooledBytes = POOLED_BYTES
let marginBytes = MARGIN_BYTES

export function isPooledSize(bytes: number): boolean {
  return bytes >= pooledBytes
}

/** A handle to bytes that are not zeroed, at an address that is `skew` past a multiple of eight. */
export function allocateBytes(length: number, skew = 0): Buffer {
  const start = skew & 7
  if (isPooledSize(length)) return hold(Buffer.from(acquire(start + length, null), start, length))
  return start === 0 ? Buffer.allocUnsafe(length) : Buffer.allocUnsafe(start + length).subarray(start)
}

/** A handle to numbers that are not zeroed. */
export function allocateDoubles(count: number): Float64Array {
  if (!isPooledSize(8 * count)) return zeroedDoubles(count)
  return hold(new Float64Array(acquire(8 * count + 2 * marginBytes, 8 * count), marginBytes, count))
}

/** A further handle, to the memory that this view shows. */
export function retain<T extends Uint8Array | Float64Array>(view: T): T {
  return leaseOf(view) === undefined ? view : hold(view.subarray() as T)
}

/** A further handle in place of a copy, or null if the view is not pooled or would pin a far larger buffer. */
export function share<T extends Uint8Array | Float64Array>(view: T): T | null {
  return leaseOf(view) === undefined || 2 * view.byteLength < view.buffer.byteLength ? null : retain(view)
}

/** Gives up a handle for one to another view of the same memory. */
export function exchange<T extends Uint8Array | Float64Array>(handle: ArrayBufferView, view: T): T {
  const kept = retain(view)
  release(handle)
  return kept
}

/** What has more than one holder must not be written to. */
export function isShared(view: ArrayBufferView): boolean {
  return (leaseOf(view)?.holders ?? 1) > 1
}

/** After the release of a buffer's last handle, no view of it may be used. */
export function release(handle: ArrayBufferView): void {
  const buffer = handle.buffer as ArrayBuffer
  const lease = leaseOf(handle)
  if (lease === undefined) return
  assert(handles.has(handle), 'A view of a pooled buffer was released in place of its handle')
  handles.set(handle, 'released')
  openHandles--
  if (--lease.holders > 0) return
  idleBytes += buffer.byteLength
  idle.push(guarded ? structuredClone(buffer, { transfer: [buffer] }) : buffer)
  while (isOverfull()) idleBytes -= idle.shift()?.byteLength ?? 0
}

/** Releases them all. One that is named twice counts once. */
export function releaseEach(views: readonly ArrayBufferView[]): void {
  const pooled = views.filter(({ buffer }) => leases.has(buffer))
  if (pooled.length > 0) new Set(pooled).forEach(release)
}

function isOverfull(): boolean {
  return idleBytes > MAX_IDLE_BYTES && idle.every(({ byteLength }) => idleBytes > IDLE_OF_LARGEST * byteLength)
}

/**
 * For tests: each view of a released buffer stays empty when the memory is reused, so that even a read of one shows.
 * It costs a young-generation collection for every 32 MB. A lower `fromBytes` has small blocks pooled too.
 */
export function guardReleasedMemory(fromBytes = POOLED_BYTES): void {
  guarded = true
  pooledBytes = fromBytes
  marginBytes = Math.min(MARGIN_BYTES, 2 * fromBytes)
}

/** How many handles have been given out and not released. */
export function countOpenHandles(): number {
  return openHandles
}

/**
 * A handle to the pieces end to end. The second stays aligned for doubles. If it is a whole `allocateDoubles` between
 * two small pieces, it is shared and not copied.
 */
export function concatenate(pieces: readonly Buffer[]): Buffer {
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0)
  const [head, body] = pieces
  const inPlace = pieces.length === 3 && takeMargins(body, head.length, pieces[2].length)
  const whole = inPlace
    ? hold(Buffer.from(body.buffer, marginBytes - head.length, length))
    : allocateBytes(length, pieces.length > 1 ? -head.length : 0)
  let at = 0
  for (const piece of pieces) {
    if (!inPlace || piece !== body) whole.set(piece, at)
    at += piece.length
  }
  return whole
}

function leaseOf(view: ArrayBufferView): Lease | undefined {
  const lease = leases.get(view.buffer)
  if (lease) assert(lease.holders > 0 && handles.get(view) !== 'released', 'A buffer was used after its release')
  return lease
}

/** Makes a new view of a leased buffer a handle. */
function hold<T extends ArrayBufferView>(view: T): T {
  const lease = leases.get(view.buffer)
  assert(lease)
  lease.holders++
  openHandles++
  handles.set(view, 'held')
  return view
}

function takeMargins(body: Buffer, before: number, after: number): boolean {
  const lease = leaseOf(body)
  if (lease?.framable !== body.length || body.byteOffset !== marginBytes) return false
  if (before > marginBytes || marginBytes + body.length + after > body.buffer.byteLength) return false
  lease.framable = null
  return true
}

function acquire(length: number, framable: number | null): ArrayBuffer {
  // Four sizes to each doubling, so that blocks of nearly one size can share buffers.
  const step = 2 ** (Math.floor(Math.log2(length)) - 2)
  const size = Math.ceil(length / step) * step
  // The newest is the likeliest to be in a cache.
  const place = idle.findLastIndex((buffer) => buffer.byteLength === size)
  const buffer = place < 0 ? Buffer.allocUnsafeSlow(size).buffer : idle.splice(place, 1)[0]
  if (place >= 0) idleBytes -= size
  leases.set(buffer, { holders: 0, framable })
  return buffer
}
