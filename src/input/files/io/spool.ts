import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs'
import { deserialize, serialize } from 'node:v8'
import { explain, scratchPath } from './scratch-file'

const MEMORY_BYTES = 16 << 20
const LENGTH_BYTES = 4
/** A device's result mostly fits, and so takes one read. */
const FIRST_READ_BYTES = 2048

/**
 * Values laid end to end, each known by its place: the latest in memory, and the rest in a temporary file. It never
 * waits, since for most values the trip to a thread would take far longer than the work.
 */
export class Spool {
  private file: number | undefined
  private bytesOnDisk = 0
  private recent = Buffer.alloc(0)
  private recentBytes = 0
  private readonly head = Buffer.alloc(FIRST_READ_BYTES)

  constructor(private readonly memoryBytes = MEMORY_BYTES) {}

  put(value: unknown): number {
    return this.putBytes(serialize(value))
  }

  /** What is deserialized may share the bytes, so they are copied. */
  get(place: number): unknown {
    return deserialize(Buffer.from(this.bytesAt(place)))
  }

  /** In the order that they were put. */
  *values<T>(): Generator<T> {
    for (let place = 0; place < this.bytesOnDisk + this.recentBytes;) {
      yield this.get(place) as T
      place += LENGTH_BYTES + this.read(place, this.head).readUInt32LE()
    }
  }

  putBytes(bytes: Buffer): number {
    if (this.recentBytes + bytes.length > this.memoryBytes) this.spill()
    const start = this.recentBytes
    this.recentBytes += LENGTH_BYTES + bytes.length
    if (this.recentBytes > this.recent.length) this.recent = Buffer.concat([this.recent], 2 * this.recentBytes)
    this.recent.set(bytes, this.recent.writeUInt32LE(bytes.length, start))
    return this.bytesOnDisk + start
  }

  /** They hold only until the spool is used again. */
  bytesAt(place: number): Buffer {
    const head = this.read(place, this.head)
    const end = LENGTH_BYTES + head.readUInt32LE()
    return (end <= head.length ? head : this.read(place, Buffer.allocUnsafe(end))).subarray(LENGTH_BYTES, end)
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file)
    this.file = undefined
  }

  private spill(): void {
    try {
      if (this.file === undefined) {
        const path = scratchPath()
        this.file = openSync(path, 'wx+', 0o600)
        unlinkSync(path)
      }
      writeFileSync(this.file, this.recent.subarray(0, this.recentBytes))
    } catch (error) {
      explain(error)
    }
    this.bytesOnDisk += this.recentBytes
    this.recentBytes = 0
  }

  /** It stops at the end of what is there. */
  private read(position: number, target: Buffer): Buffer {
    if (this.file !== undefined && position < this.bytesOnDisk) readSync(this.file, target, 0, target.length, position)
    else this.recent.copy(target, 0, position - this.bytesOnDisk)
    return target
  }
}
