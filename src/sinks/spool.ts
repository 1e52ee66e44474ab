import { deserialize, serialize } from 'node:v8'
import { ScratchFile } from '../input/files/io/scratch-file'

const MEMORY_BYTES = 16 << 20
const LENGTH_BYTES = 4
/** A device's result mostly fits, and so takes one read. */
const FIRST_READ_BYTES = 2048

/** Values laid end to end, each known by its place: the latest in memory, and the rest in a temporary file. */
export class Spool {
  private file: ScratchFile | null = null
  private recent = Buffer.alloc(0)
  private recentBytes = 0

  constructor(private readonly memoryBytes = MEMORY_BYTES) {}

  put(value: unknown): Promise<number> {
    return this.putBytes(serialize(value))
  }

  async get<T>(place: number): Promise<T> {
    return deserialize(await this.getBytes(place)) as T
  }

  /** In the order that they were put. */
  async *values<T>(): AsyncGenerator<T> {
    for (let place = 0; place < this.bytesOnDisk + this.recentBytes;) {
      const bytes = await this.getBytes(place)
      place += LENGTH_BYTES + bytes.length
      yield deserialize(bytes) as T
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

  async getBytes(place: number): Promise<Buffer> {
    const left = this.bytesOnDisk - place + (place < this.bytesOnDisk ? 0 : this.recentBytes)
    const head = await this.read(place, Math.min(FIRST_READ_BYTES, left))
    const end = LENGTH_BYTES + head.readUInt32LE()
    return (end <= head.length ? head : await this.read(place, end)).subarray(LENGTH_BYTES, end)
  }

  async close(): Promise<void> {
    await this.file?.close()
  }

  private get bytesOnDisk(): number {
    return this.file?.size ?? 0
  }

  private async read(position: number, length: number): Promise<Buffer> {
    const [bytes, start] = [Buffer.allocUnsafe(length), position - this.bytesOnDisk]
    if (start < 0) await this.file?.read(bytes, position)
    else this.recent.copy(bytes, 0, start, start + length)
    return bytes
  }
}
