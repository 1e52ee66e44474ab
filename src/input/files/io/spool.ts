import { readSync } from 'node:fs'
import { deserialize, serialize } from 'node:v8'
import { ScratchFile } from './scratch-file'

const MEMORY_BYTES = 16 << 20
const LENGTH_BYTES = 4
/** A device's result mostly fits, and so takes one read. */
const FIRST_READ_BYTES = 2048

/** Values laid end to end, each known by its place: the latest in memory, and the rest in a temporary file. */
export class Spool {
  private file: ScratchFile | null = null
  private recent = Buffer.alloc(0)
  private recentBytes = 0
  private readonly head = Buffer.alloc(FIRST_READ_BYTES)

  constructor(private readonly memoryBytes = MEMORY_BYTES) {}

  put(value: unknown): Promise<number> {
    return this.putBytes(serialize(value))
  }

  /** What is deserialized may share the bytes, so they are copied. */
  get(place: number): unknown {
    return this.parse(place, (bytes) => deserialize(Buffer.from(bytes)) as unknown)
  }

  /** In the order that they were put. */
  *values<T>(): Generator<T> {
    for (let place = 0; place < this.bytesOnDisk + this.recentBytes;) {
      yield this.get(place) as T
      place += LENGTH_BYTES + this.read(place, this.head).readUInt32LE()
    }
  }

  async putBytes(bytes: Buffer): Promise<number> {
    if (this.recentBytes + bytes.length > this.memoryBytes) {
      this.file ??= await ScratchFile.create()
      await this.file.append(this.recent.subarray(0, this.recentBytes))
      this.recentBytes = 0
    }
    const start = this.recentBytes
    this.recentBytes += LENGTH_BYTES + bytes.length
    if (this.recentBytes > this.recent.length) this.recent = Buffer.concat([this.recent], 2 * this.recentBytes)
    this.recent.set(bytes, this.recent.writeUInt32LE(bytes.length, start))
    return this.bytesOnDisk + start
  }

  /** What `parse` makes of a value's bytes, which hold only until it returns. */
  parse<T>(place: number, parse: (bytes: Buffer) => T): T {
    const head = this.read(place, this.head)
    const end = LENGTH_BYTES + head.readUInt32LE()
    return parse((end <= head.length ? head : this.read(place, Buffer.allocUnsafe(end))).subarray(LENGTH_BYTES, end))
  }

  async close(): Promise<void> {
    await this.file?.close()
  }

  private get bytesOnDisk(): number {
    return this.file?.size ?? 0
  }

  /** On the spot, since the trip to a thread would take far longer for most. It stops at the end of what is there. */
  private read(position: number, target: Buffer): Buffer {
    if (this.file && position < this.file.size) readSync(this.file.handle.fd, target, 0, target.length, position)
    else this.recent.copy(target, 0, position - this.bytesOnDisk)
    return target
  }
}
