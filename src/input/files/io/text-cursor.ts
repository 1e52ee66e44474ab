import { concatenate, release } from '../../../kernels/buffer-pool'
import { UsageError } from '../../../support/errors'
import { LookAheadSpent } from './input'
import { MAX_LINE_BYTES, MAX_QUOTED_BYTES, mebibytes } from './limits'

export const LF = 10
export const CR = 13
const LEAST_REFILL_BYTES = 4 * MAX_QUOTED_BYTES

/**
 * A place in streamed text. While `hasLine`, `bytes` holds the whole line at `at` with its line end, and enough lines
 * after it for any quoted cell. So scanners need no bounds checks, and never see how the bytes arrived.
 * `bytes` holds until the next `fill`.
 */
export class TextCursor {
  bytes: Buffer = Buffer.alloc(0)
  at = 0
  /** The number of the line at `at`, from 1. */
  line = 1
  /** True if a look ahead ended before the text did. */
  cutOff = false
  private stop = 0
  private ended = false
  private dropped = 0
  private partialLine: Buffer = Buffer.alloc(0)
  /** The handle to the memory of `bytes` and `partialLine`. */
  private held: Buffer = Buffer.alloc(0)
  private readonly chunks: AsyncIterator<Buffer>

  constructor(
    chunks: AsyncIterable<Buffer>,
    private readonly name: string,
  ) {
    this.chunks = chunks[Symbol.asyncIterator]()
  }

  get hasLine(): boolean {
    return this.at < this.stop
  }

  get isNearEnd(): boolean {
    return this.ended && this.bytes.length - this.at < 4096
  }

  /** Near the end, whether only blank lines and separators are left. */
  restIsBlank(): boolean {
    return /^[\s,;|]*$/.test(this.bytes.toString('latin1', this.at))
  }

  /** How many bytes lie before `at`. */
  get offset(): number {
    return this.dropped + this.at
  }

  /** Reads on until `hasLine`. @returns false at the end of the text. */
  async fill(): Promise<boolean> {
    while (!this.hasLine && !this.ended) await this.readMore()
    return this.hasLine
  }

  /** Where the line that holds `from` ends. */
  lineEnd(from: number): number {
    const { bytes } = this
    while (bytes[from] !== LF && bytes[from] !== CR) from++
    return from
  }

  /** Moves past the line end at `end`. */
  passLineEnd(end: number): void {
    const { bytes } = this
    this.at = bytes[end] === CR && end + 1 < bytes.length && bytes[end + 1] === LF ? end + 2 : end + 1
    this.line++
  }

  async skipTo(line: number): Promise<void> {
    while (this.line < line && (this.hasLine || (await this.fill()))) this.passLineEnd(this.lineEnd(this.at))
  }

  async close(): Promise<void> {
    await this.chunks.return?.()
  }

  private async readMore(): Promise<void> {
    const parts = [this.bytes.subarray(this.at), this.partialLine]
    for (let added = 0; added < LEAST_REFILL_BYTES && !this.ended; added += parts[parts.length - 1].length) {
      parts.push(await this.nextChunk())
    }
    let all = concatenate(parts)
    for (const used of [this.held, ...parts.slice(2)]) release(used)
    this.held = all
    // A logger that loses power leaves NULs where its next rows would be. Before more text, one stands for the gap.
    if (all.at(-1) === 0) all = all.subarray(0, all.findLastIndex((byte) => byte !== 0) + (this.ended ? 1 : 2))
    if (this.ended && !this.cutOff && all.length > 0 && all.at(-1) !== LF) all = Buffer.concat([all, Buffer.of(LF)])
    // A last CR waits, since its LF may be in the next chunk.
    const lastLf = all.lastIndexOf(LF)
    const end = lastLf + 1 + (all.subarray(lastLf + 1, -1).lastIndexOf(CR) + 1)
    this.dropped += this.at
    this.at = 0
    this.bytes = all.subarray(0, end)
    this.partialLine = all.subarray(end)
    this.stop = this.ended ? end : end - MAX_QUOTED_BYTES
    if (this.partialLine.length > MAX_LINE_BYTES) this.refuseLongLine()
  }

  private async nextChunk(): Promise<Buffer> {
    try {
      const next = await this.chunks.next()
      if (!next.done) return next.value
    } catch (error) {
      if (!(error instanceof LookAheadSpent)) throw error
      this.cutOff = true
    }
    this.ended = true
    return Buffer.alloc(0)
  }

  private refuseLongLine(): never {
    while (this.at < this.bytes.length) this.passLineEnd(this.lineEnd(this.at))
    throw new UsageError(
      `${this.name}, line ${this.line}: the line is longer than the limit of ${mebibytes(MAX_LINE_BYTES)}. Write one row to a line.`,
    )
  }
}
