import { deserialize, serialize } from 'node:v8'
import { ScratchFile } from '../input/files/io/scratch-file'

const MEMORY_BYTES = 16 << 20

/** Where a value lies in a spool. */
export type Place = [position: number, length: number]

/** Values laid end to end: the latest in memory, and the rest in a temporary file. */
export class Spool {
  private file: ScratchFile | null = null
  private recent = Buffer.alloc(0)
  private recentBytes = 0
  private bytesOnDisk = 0

  constructor(private readonly memoryBytes = MEMORY_BYTES) {}

  put(value: unknown): Promise<Place> {
    return this.putBytes(serialize(value))
  }

  async get<T>(place: Place): Promise<T> {
    return deserialize(await this.getBytes(place)) as T
  }

  async putBytes(bytes: Buffer): Promise<Place> {
    if (this.recentBytes + bytes.length > this.memoryBytes) {
      this.file ??= await ScratchFile.create()
      await this.file.append(this.recent.subarray(0, this.recentBytes))
      this.bytesOnDisk += this.recentBytes
      this.recentBytes = 0
    }
    const start = this.recentBytes
    this.recentBytes += bytes.length
    if (this.recentBytes > this.recent.length) this.recent = Buffer.concat([this.recent], 2 * this.recentBytes)
    this.recent.set(bytes, start)
    return [this.bytesOnDisk + start, bytes.length]
  }

  async getBytes([position, length]: Place): Promise<Buffer> {
    const [bytes, start] = [Buffer.allocUnsafe(length), position - this.bytesOnDisk]
    if (start < 0) await this.file?.read(bytes, position)
    else this.recent.copy(bytes, 0, start, start + length)
    return bytes
  }

  async close(): Promise<void> {
    await this.file?.close()
  }
}
