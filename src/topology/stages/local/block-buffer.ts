import { sum } from '../../../analysis/dense'
import { allocateDoubles, exchange, release, share } from '../../../kernels/buffer-pool'
import { copyOfDoubles } from '../../../kernels/small-arrays'
import type { DecodedRows } from '../../../input/fields/decoder'
import type { OpenPaneState, SavedRows } from '../../../serde/records/checkpoint'
import { type QBlock, sourceBytes } from '../../../serde/records/pipeline'
import type { Settings } from '../../settings'
import type { LogRecord, StageContext } from '../../stage'
import { rowNumberOf, timeOf } from './row-runs'

/** Long keys must not make a block of few columns enormous. */
const MAX_SOURCE_BYTES = 4 << 20
const NOTHING = new Float64Array(0)

/** Which of the buffered rows a checkpoint is to hold. */
export type Saving = 'none' | 'new' | 'all'

/** The rows of a block that is not cut yet, with room for more, and how much of that a checkpoint has. */
function nextBlock(saved: SavedRows | null) {
  const { rows = 0, values = NOTHING, sources = [], firstOffset = -1, lastOffset = -1 } = saved ?? {}
  const [bytes, savedSources] = [sum(sources.map(sourceBytes)), sources.length]
  return { rows, values, sources: [...sources], firstOffset, lastOffset, bytes, savedRows: rows, savedSources }
}

/** One partition's part of a window that is not sealed yet: what it has emitted, and the rows of its next block. */
export class BlockBuffer {
  readonly tally = { ...this.start.tally }
  readonly isLate = this.start.isLate
  /** Where the buffered rows that are not saved begin in the input; -1 if there are none. */
  bufferedOffset = this.start.bufferedOffset
  bufferedIndex = this.start.bufferedIndex
  /** How many rows it had before a restart, until they have been read again. */
  private expectedRows = this.start.bufferedRows
  private readonly columns = this.settings.layout.columns.length
  private block = nextBlock(this.start.saved)

  constructor(
    private readonly start: OpenPaneState,
    private readonly settings: Settings,
  ) {}

  static empty(window: number, { partition, settings }: StageContext, isLate: boolean): BlockBuffer {
    const tally = { window, partition, blocks: 0, rows: 0, rejected: 0, skipped: 0, firstOffset: -1, lastOffset: -1 }
    const nothing = { bufferedOffset: -1, bufferedIndex: 0, bufferedRows: null, savedRows: 0, saved: null }
    return new BlockBuffer({ tally, ...nothing, isLate }, settings)
  }

  get full(): boolean {
    return this.block.rows === this.settings.blockRows || this.block.bytes > MAX_SOURCE_BYTES
  }

  /** Buffers rows from `start` up to `end`, or as many as the block has room for. Returns where it stopped. */
  append(record: LogRecord, decoded: DecodedRows, start: number, end: number): number {
    const { block } = this
    const stop = Math.min(end, start + this.settings.blockRows - block.rows)
    if (this.bufferedOffset < 0) [this.bufferedOffset, this.bufferedIndex] = [record.offset, start]
    if (block.rows === 0) block.firstOffset = record.offset
    this.takeValues(decoded.values, start * this.columns, stop * this.columns)
    block.rows += stop - start
    block.lastOffset = record.offset
    if (!this.settings.rOnly || this.isLate) this.noteSources(record, decoded, start, stop)
    return stop
  }

  /** Ends the block. Null if it has no rows. */
  cut(): QBlock | null {
    const { tally, columns } = this
    const { rows, values, sources, firstOffset, lastOffset } = this.block
    this.bufferedOffset = -1
    if (rows === 0) return null
    this.block = nextBlock(null)
    if (tally.blocks === 0) tally.firstOffset = firstOffset
    tally.lastOffset = lastOffset
    tally.rows += rows
    const matrix = { rows, columns, data: exchange(values, values.subarray(0, rows * columns)) }
    return { window: tally.window, round: 0, index: tally.blocks++, firstRow: tally.rows - rows, matrix, sources }
  }

  /** False if rows that it had before the restart were not found again. */
  endRestore(): boolean {
    const expected = this.expectedRows
    this.expectedRows = null
    return expected === null || expected === this.block.rows
  }

  state(saving: Saving): OpenPaneState {
    const saved = saving === 'none' ? null : this.save(saving === 'all')
    const { tally, bufferedOffset, bufferedIndex, isLate, block } = this
    const counts = { bufferedRows: this.expectedRows ?? block.rows, savedRows: block.savedRows }
    return { tally: { ...tally }, bufferedOffset, bufferedIndex, ...counts, saved, isLate }
  }

  close(): void {
    release(this.block.values)
  }

  private save(all: boolean): SavedRows | null {
    const { rows, sources, firstOffset, lastOffset, savedRows, savedSources } = this.block
    const [first, firstSource] = all ? [0, 0] : [savedRows, savedSources]
    Object.assign(this.block, { savedRows: rows, savedSources: sources.length })
    this.bufferedOffset = -1
    if (first === rows) return null
    const values = this.block.values.slice(first * this.columns, rows * this.columns)
    return { rows: rows - first, values, sources: sources.slice(firstSource), firstOffset, lastOffset }
  }

  private takeValues(from: Float64Array, start: number, end: number): void {
    const { block } = this
    const [at, whole] = [block.rows * this.columns, this.settings.blockRows * this.columns]
    // A record that holds a whole block needs no copy.
    const shared = end - start === whole && share(from.subarray(start, end))
    if (shared) return void (block.values = shared)
    if (at + end - start > block.values.length) {
      // Many windows stay small, so room is made as it is needed, until a window has shown that it fills blocks.
      const larger = allocateDoubles(Math.min(whole, 4 * Math.max(at + end - start, this.tally.rows * this.columns)))
      larger.set(block.values.subarray(0, at))
      release(block.values)
      block.values = larger
    }
    const { values } = block
    // A view for each single row would cost more than the copy.
    if (end - start > 128) values.set(from.subarray(start, end), at)
    else for (let i = start; i < end; i++) values[at + i - start] = from[i]
  }

  /** One source for each run of rows whose numbers follow each other. */
  private noteSources({ offset, key: ownKey }: LogRecord, decoded: DecodedRows, start: number, end: number): void {
    const { times: all, rowNumbers } = decoded
    const key = ownKey && Buffer.from(ownKey)
    for (let index = start, next = end; index < end; index = next) {
      if (typeof rowNumbers !== 'number')
        for (next = index + 1; next < end && rowNumbers[next] === rowNumbers[next - 1] + 1;) next++
      const [count, timeMs, row] = [next - index, timeOf(decoded, index), rowNumberOf(decoded, index)]
      const times = typeof all === 'number' || count === 1 ? NOTHING : copyOfDoubles(all.subarray(index, next))
      const source = { offset, index, count, key, timeMs, times, row }
      this.block.sources.push(source)
      this.block.bytes += sourceBytes(source)
    }
  }
}
