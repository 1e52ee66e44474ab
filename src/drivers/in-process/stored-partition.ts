import { allocateBytes, release, retain } from '../../kernels/buffer-pool'
import type { LogRecord } from '../../serde/records/log-record'
import { ScratchFile } from '../../input/files/io/scratch-file'
import { bisect } from '../../support/bisect'
import { type Clock, Wakeup } from '../../support/clock'

/** A segment's disk space comes back once all its records are trimmed. */
const SEGMENT_BYTES = 128 << 20
const CHUNK_BYTES = 512 << 10

interface Segment {
  readonly file: Promise<ScratchFile>
  bytes: number
  /** Chunks that lie in it, and reads under way. */
  users: number
}

/** Some records of one write. Spilling them together keeps the index small, however small they are. */
interface Chunk {
  readonly offset: number
  readonly count: number
  readonly bytes: number
  /** In the partition, up to this chunk's end. */
  readonly bytesSoFar: number
  readonly timeMs: number
  readonly place: Entry[] | Spilled
}

interface Spilled {
  readonly segment: Segment
  readonly position: number
  /** Read back at this alignment, the last value lies as it did, so that a block's numbers can be used in place. */
  readonly skew: number
}

type Entry = Pick<LogRecord, 'key'> & { readonly value: Buffer }

/** One partition of the in-process log: in memory while the allowance lasts, and in temporary files beyond it. */
export class StoredPartition {
  start = 0
  end = 0
  private writtenBytes = 0
  private readBytes = 0
  private readonly chunks: Chunk[] = []
  private readonly waiters = new Set<() => void>()
  private segment: Segment | null = null

  /** The allowance is the bytes that may still be held in memory. A topic's partitions share one. */
  constructor(readonly allowance: { bytes: number }) {}

  /** Beyond the furthest that any reader has got. */
  get unreadBytes(): number {
    return this.writtenBytes - this.readBytes
  }

  /** Stores the records, and returns the step that makes them visible. */
  async stage(records: readonly Entry[], timeMs: number): Promise<() => void> {
    const staged = await Promise.all(
      inChunks(records).map(async (chunk) => {
        const bytes = chunk.reduce((sum, record) => sum + sizeOf(record), 0)
        const place = bytes <= this.allowance.bytes ? this.keep(chunk, bytes) : await this.spill(chunk, bytes)
        return { count: chunk.length, bytes, timeMs, place }
      }),
    )
    return () => {
      for (const chunk of staged) {
        this.chunks.push({ ...chunk, offset: this.end, bytesSoFar: (this.writtenBytes += chunk.bytes) })
        this.end += chunk.count
      }
    }
  }

  async read(offset: number, maxBytes: number): Promise<{ records: LogRecord[]; release: () => void }> {
    const held: Buffer[] = []
    const wanted: Chunk[] = []
    for (let i = this.indexOf(offset), bytes = 0; i < this.chunks.length && bytes < maxBytes; i++) {
      wanted.push(this.chunks[i])
      bytes += this.chunks[i].bytes
    }
    this.readBytes = Math.max(this.readBytes, wanted.at(-1)?.bytesSoFar ?? 0)
    const records = await Promise.all(wanted.map((chunk) => this.load(chunk, held)))
    return { records: records.flat().filter((record) => record.offset >= offset), release: () => held.forEach(release) }
  }

  trim(beforeOffset: number): void {
    this.start = Math.max(this.start, Math.min(beforeOffset, this.end))
    for (const { place, bytes } of this.chunks.splice(0, this.indexOf(this.start))) {
      if ('segment' in place) {
        this.leave(place.segment)
        continue
      }
      this.allowance.bytes += bytes
      for (const { value } of place) release(value)
    }
  }

  /** Until the next `wake`, the time or the signal. */
  async wait(clock: Clock, atMostMs: number, signal?: AbortSignal): Promise<void> {
    const wakeup = new Wakeup(clock)
    this.waiters.add(wakeup.signal)
    signal?.addEventListener('abort', wakeup.signal)
    await wakeup.wait(atMostMs)
    signal?.removeEventListener('abort', wakeup.signal)
    this.waiters.delete(wakeup.signal)
  }

  wake(): void {
    for (const wake of this.waiters) wake()
  }

  /** The first chunk that holds this offset or a later one. */
  private indexOf(offset: number): number {
    return bisect(this.chunks, (chunk) => chunk.offset + chunk.count > offset)
  }

  private keep(records: readonly Entry[], bytes: number): Entry[] {
    this.allowance.bytes -= bytes
    return records.map(({ key, value }) => ({ key, value: retain(value) }))
  }

  private async spill(records: readonly Entry[], bytes: number): Promise<Spilled> {
    if (this.segment === null || this.segment.bytes >= SEGMENT_BYTES) {
      this.segment = { file: ScratchFile.create(), bytes: 0, users: 0 }
    }
    const { segment } = this
    segment.bytes += bytes
    segment.users++
    const lengths = Int32Array.from(records.flatMap(({ key, value }) => [key?.length ?? -1, value.length]))
    const pieces = [Buffer.from(lengths.buffer), ...records.flatMap(({ key, value }) => (key ? [key, value] : [value]))]
    const last = records[records.length - 1].value
    const position = await (await segment.file).append(...(records.length > 16 ? [Buffer.concat(pieces)] : pieces))
    return { segment, position, skew: last.byteOffset + last.length - bytes }
  }

  /** Adds the buffers that the records lie in to `held`. */
  private async load({ offset, count, bytes, timeMs, place }: Chunk, held: Buffer[]): Promise<LogRecord[]> {
    if (Array.isArray(place)) {
      const records = place.map(({ key, value }, i) => ({ offset: offset + i, timeMs, key, value: retain(value) }))
      for (const { value } of records) held.push(value)
      return records
    }
    const data = allocateBytes(bytes, place.skew)
    held.push(data)
    place.segment.users++
    await (await place.segment.file).read(data, place.position).finally(() => this.leave(place.segment))
    let at = 8 * count
    const next = (length: number): Buffer | null => (length < 0 ? null : data.subarray(at, (at += length)))
    return Array.from({ length: count }, (_, i) => ({
      offset: offset + i,
      timeMs,
      key: next(data.readInt32LE(8 * i)),
      value: next(data.readInt32LE(8 * i + 4)),
    }))
  }

  private leave(segment: Segment): void {
    if (--segment.users > 0) return
    if (segment === this.segment) this.segment = null
    // The file has no name, so a failure to close it loses nothing.
    segment.file.then((file) => file.close()).catch(() => {})
  }
}

function sizeOf({ key, value }: Entry): number {
  return 8 + (key?.length ?? 0) + value.length
}

/** A block gets a chunk of its own, so that it is read back into a buffer of a block's size. */
function inChunks(records: readonly Entry[]): Entry[][] {
  const chunks: Entry[][] = []
  let room = 0
  for (const record of records) {
    if (room <= 0) {
      chunks.push([])
      room = CHUNK_BYTES
    }
    chunks[chunks.length - 1].push(record)
    room -= sizeOf(record)
  }
  return chunks
}
