import { ScratchFile } from '../io/scratch-file'

const MEMORY_BYTES = 16 << 20
/** Roughly what an entry of a Map and a string cost beyond the characters. */
const ENTRY_BYTES = 80
const PAGE_BYTES = 1 << 14
const LENGTH_BYTES = 4

/** Gives each text a number by which to get it back. Memory holds the first that repeat, and a temporary file the rest. */
export class TextStore {
  private readonly texts: string[] = []
  private readonly numbers = new Map<string, number>()
  private file: ScratchFile | undefined
  private unwritten: Buffer[] = []
  private size = 0
  private page = Buffer.alloc(0)
  private pageStart = 0

  constructor(private roomBytes = MEMORY_BYTES) {}

  /** For a text that is likely to come again. */
  intern(text: string): number {
    let number = this.numbers.get(text)
    if (number !== undefined) return number
    if (this.roomBytes <= 0) return this.write(text)
    this.roomBytes -= ENTRY_BYTES + 2 * text.length
    this.numbers.set(text, (number = -this.texts.push(text)))
    return number
  }

  write(text: string): number {
    const bytes = Buffer.allocUnsafe(LENGTH_BYTES + Buffer.byteLength(text))
    bytes.writeUInt32LE(bytes.write(text, LENGTH_BYTES))
    this.unwritten.push(bytes)
    return (this.size += bytes.length) - bytes.length
  }

  /** What has been written can be read only after this. */
  async flush(): Promise<void> {
    if (this.unwritten.length === 0) return
    this.file ??= await ScratchFile.create()
    await this.file.append(Buffer.concat(this.unwritten))
    this.unwritten = []
  }

  /** The text, if it is in memory. */
  held(number: number): string | undefined {
    return number < 0 ? this.texts[-number - 1] : undefined
  }

  async read(number: number): Promise<string> {
    const length = (await this.bytesAt(number, LENGTH_BYTES)).readUInt32LE()
    return (await this.bytesAt(number + LENGTH_BYTES, length)).toString()
  }

  async close(): Promise<void> {
    await this.file?.close()
  }

  private async bytesAt(start: number, length: number): Promise<Buffer> {
    if (start < this.pageStart || start + length > this.pageStart + this.page.length) {
      this.pageStart = Math.max(0, start - PAGE_BYTES)
      this.page = Buffer.allocUnsafe(Math.min(start + length + PAGE_BYTES, this.size) - this.pageStart)
      await this.file?.read(this.page, this.pageStart)
    }
    return this.page.subarray(start - this.pageStart, start - this.pageStart + length)
  }
}
