import { deserialize, serialize } from 'node:v8'
import { ScratchFile } from '../input/files/io/scratch-file'

const MEMORY_BYTES = 16 << 20

/** Where a value lies in a spool. */
export type Place = [position: number, length: number]

/** Values laid end to end: the latest in memory, and the rest in a temporary file. */
export class Spool {
  private file: ScratchFile | null = null
  private readonly recent = new Map<number, Buffer>()
  private bytesOnDisk = 0
  private bytes = 0

  constructor(private readonly memoryBytes = MEMORY_BYTES) {}

  async put(value: unknown): Promise<Place> {
    if (this.bytes - this.bytesOnDisk > this.memoryBytes) {
      this.file ??= await ScratchFile.create()
      await this.file.append(Buffer.concat([...this.recent.values()]))
      this.recent.clear()
      this.bytesOnDisk = this.bytes
    }
    const bytes = serialize(value)
    this.recent.set(this.bytes, bytes)
    this.bytes += bytes.length
    return [this.bytes - bytes.length, bytes.length]
  }

  async get<T>([position, length]: Place): Promise<T> {
    const bytes = this.recent.get(position) ?? Buffer.allocUnsafe(length)
    if (position < this.bytesOnDisk) await this.file?.read(bytes, position)
    return deserialize(bytes) as T
  }

  async close(): Promise<void> {
    await this.file?.close()
  }
}
