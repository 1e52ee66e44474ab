import { concatenate, release } from '../../../kernels/buffer-pool'
import { refuse } from '../../../support/errors'
import { MAX_JSON_BYTES as MAX_LINE_BYTES, MAX_QUOTED_BYTES, mebibytes } from '../../fields/limits'
import { LookAheadSpent, type Pass, type Source } from './input'

export const LF = 10
export const CR = 13
const BYTE_ORDER_MARK = '\ufeff'
const TOO_LONG = `the line is longer than the limit of ${mebibytes(MAX_LINE_BYTES)}. Write one row to a line.`
const LEAST_REFILL_BYTES = 4 * MAX_QUOTED_BYTES

/**
 * A place in streamed text. While `hasLine`, `bytes` holds the whole line at `at` with its line end, and enough lines
 * after it for any quoted cell. So scanners need no bounds checks, and never see how the bytes arrived.
 */
export class TextCursor {
  bytes: Buffer = Buffer.alloc(0)
  at = 0
  /** The number of the line at `at`, from 1. */
  line = 1
  /** Whether `bytes` reaches the end of the text. A look ahead in a pipe may stop short of that. */
  ended = false
  private stop = 0
  private dropped = 0
  /** `bytes` and the start of the next line, and the handle to their memory. */
  private all = this.bytes
  private held = this.bytes
  /** The next of each line end, or past the end of `bytes` if there is none. */
  private cr = -1
  private lf = -1

  constructor(private readonly name: string) {}

  get hasLine(): boolean {
    return this.at < this.stop
  }

  /** Whether only blank lines and separators are left. */
  get isAtEnd(): boolean {
    return this.ended && this.bytes.length - this.at < 4096 && /^[\s,;|]*$/.test(this.bytes.toString('latin1', this.at))
  }

  /** How many bytes lie before `at`. */
  get offset(): number {
    return this.dropped + this.at
  }

  /** Where the line at `at` ends. */
  lineEnd(): number {
    const { bytes, at } = this
    if (this.cr < at) this.cr = bytes.indexOf(CR, at) >>> 0
    if (this.lf < at) this.lf = bytes.indexOf(LF, at) >>> 0
    return Math.min(this.cr, this.lf)
  }

  /** Moves past the line end at `end`. */
  passLineEnd(end: number): void {
    const { bytes } = this
    this.at = bytes[end] === CR && end + 1 < bytes.length && bytes[end + 1] === LF ? end + 2 : end + 1
    this.line++
  }

  /** It takes the chunks over. */
  refill(chunks: readonly Buffer[], ended: boolean, fromLine: number): void {
    let all = concatenate([this.all.subarray(this.at), ...chunks])
    for (const used of [this.held, ...chunks]) release(used)
    this.ended = ended
    this.cr = this.lf = -1
    this.held = all
    if (this.offset === 0 && all.toString('utf8', 0, 3) === BYTE_ORDER_MARK) all = all.subarray(3)
    // A logger that loses power leaves NULs where its next rows would be. Before more text, one stands for the gap.
    if (all.at(-1) === 0) all = all.subarray(0, all.findLastIndex((byte) => byte !== 0) + (this.ended ? 1 : 2))
    if (this.ended && all.length > 0 && all.at(-1) !== LF) all = Buffer.concat([all, Buffer.of(LF)])
    // A last CR waits, since its LF may be in the next chunk.
    const lastLf = all.lastIndexOf(LF)
    const end = lastLf + 1 + (all.subarray(lastLf + 1, -1).lastIndexOf(CR) + 1)
    this.dropped += this.at
    this.at = 0
    this.bytes = all.subarray(0, end)
    this.all = all
    this.stop = this.ended ? end : end - MAX_QUOTED_BYTES
    const isTooLong = all.length - end > MAX_LINE_BYTES
    while (isTooLong ? this.at < end : this.line < fromLine && this.hasLine) this.passLineEnd(this.lineEnd())
    refuse(isTooLong, `${this.name}, line ${this.line}: ${TOO_LONG}`)
  }
}

/** The same cursor each time that it has more lines. The reader moves it past them all, or else stops. */
export async function* linesIn(text: Source, pass: Pass, fromLine = 1): AsyncIterable<TextCursor> {
  const cursor = new TextCursor(text.name)
  const waiting: Buffer[] = []
  let bytes = 0
  try {
    for await (const chunk of text.chunks(pass)) {
      waiting.push(chunk)
      if ((bytes += chunk.length) < LEAST_REFILL_BYTES) continue
      cursor.refill(waiting.splice(0), false, fromLine)
      bytes = 0
      yield cursor
    }
  } catch (error) {
    if (error instanceof LookAheadSpent) return
    throw error
  }
  cursor.refill(waiting, true, fromLine)
  yield cursor
}
