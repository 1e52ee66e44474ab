import { allocateDoubles, exchange, release, share } from '../../../kernels/buffer-pool'
import { copyOfDoubles } from '../../../kernels/small-arrays'
import type { DecodedRows } from '../../../input/fields/decoder'
import type { LogRecord } from '../../../serde/records/log-record'
import type { OpenPaneState, SavedRows } from '../../../serde/records/checkpoint'
import { type QBlock, type RowSource, type Tally, sourceBytes } from '../../../serde/records/pipeline'
import type { Settings } from '../../settings'
import type { StageContext } from '../../stage'
import { rowNumberOf, timeOf } from './row-runs'

/** Long keys must not make a block of few columns enormous. */
const MAX_SOURCE_BYTES = 4 << 20
const NOTHING = new Float64Array(0)

/** Which of the buffered rows a checkpoint is to hold. */
export type Saving = 'none' | 'new' | 'all'

/** One partition's part of a window that is not sealed yet: what it has emitted, and the rows of its next block. */
export class BlockBuffer {
  readonly tally: Tally
  /** Where the buffered rows that are not saved begin in the input; -1 if there are none. */
  bufferedOffset: number
  bufferedIndex: number
  private readonly columns = this.settings.layout.columns.length
  readonly isLate: boolean
  private values: Float64Array = NOTHING
  private rows = 0
  private firstOffset = -1
  private lastOffset = -1
  private sources: RowSource[] = []
  private sourceBytes = 0
  private savedRows = 0
  private savedSources = 0
  /** How many rows it had before a restart, until they have been read again. */
  private expectedRows: number | null

  constructor(
    state: OpenPaneState,
    private readonly settings: Settings,
  ) {
    this.tally = { ...state.tally }
    this.bufferedOffset = state.bufferedOffset
    this.bufferedIndex = state.bufferedIndex
    this.isLate = state.isLate
    this.expectedRows = state.bufferedRows
    if (state.saved) this.load(state.saved)
  }

  static empty(window: number, { partition, settings }: StageContext, isLate: boolean): BlockBuffer {
    const tally = { window, partition, blocks: 0, rows: 0, rejected: 0, skipped: 0, firstOffset: -1, lastOffset: -1 }
    const nothing = { bufferedOffset: -1, bufferedIndex: 0, bufferedRows: null, savedRows: 0, saved: null }
    return new BlockBuffer({ tally, ...nothing, isLate }, settings)
  }

  get full(): boolean {
    return this.rows === this.settings.blockRows || this.sourceBytes > MAX_SOURCE_BYTES
  }

  /** Buffers rows from `start` up to `end`, or as many as the block has room for. Returns where it stopped. */
  append(record: LogRecord, decoded: DecodedRows, start: number, end: number): number {
    const stop = Math.min(end, start + this.settings.blockRows - this.rows)
    if (this.bufferedOffset < 0) {
      this.bufferedOffset = record.offset
      this.bufferedIndex = start
    }
    if (this.rows === 0) this.firstOffset = record.offset
    this.takeValues(decoded.values, start * this.columns, stop * this.columns)
    this.rows += stop - start
    this.lastOffset = record.offset
    if (!this.settings.rOnly || this.isLate) this.noteSources(record, decoded, start, stop)
    return stop
  }

  /** Ends the block. Null if it has no rows. */
  cut(): QBlock | null {
    const { tally, rows, columns, sources } = this
    this.bufferedOffset = -1
    if (rows === 0) return null
    const matrix = { rows, columns, data: exchange(this.values, this.values.subarray(0, rows * columns)) }
    const block = { window: tally.window, round: 0, index: tally.blocks, firstRow: tally.rows, matrix, sources }
    if (tally.blocks === 0) tally.firstOffset = this.firstOffset
    tally.lastOffset = this.lastOffset
    tally.blocks += 1
    tally.rows += rows
    this.values = NOTHING
    this.sources = []
    this.rows = this.sourceBytes = this.savedRows = this.savedSources = 0
    return block
  }

  /** False if rows that it had before the restart were not found again. */
  endRestore(): boolean {
    const isWhole = (this.expectedRows ?? this.rows) === this.rows
    this.expectedRows = null
    return isWhole
  }

  state(saving: Saving): OpenPaneState {
    const saved = saving === 'none' ? null : this.save(saving === 'all')
    const { tally, bufferedOffset, bufferedIndex, savedRows } = this
    const bufferedRows = this.expectedRows ?? this.rows
    return { tally: { ...tally }, bufferedOffset, bufferedIndex, bufferedRows, savedRows, saved, isLate: this.isLate }
  }

  close(): void {
    release(this.values)
    this.values = NOTHING
  }

  private save(all: boolean): SavedRows | null {
    const { rows, columns, firstOffset, lastOffset } = this
    const [first, firstSource] = all ? [0, 0] : [this.savedRows, this.savedSources]
    this.savedRows = rows
    this.savedSources = this.sources.length
    this.bufferedOffset = -1
    if (first === rows) return null
    const values = this.values.slice(first * columns, rows * columns)
    return { rows: rows - first, values, sources: this.sources.slice(firstSource), firstOffset, lastOffset }
  }

  private load({ rows, values, sources, firstOffset, lastOffset }: SavedRows): void {
    this.takeValues(values, 0, values.length)
    this.rows = this.savedRows = rows
    this.sources = [...sources]
    this.savedSources = sources.length
    this.sourceBytes = sources.reduce((sum, source) => sum + sourceBytes(source), 0)
    this.firstOffset = firstOffset
    this.lastOffset = lastOffset
  }

  private takeValues(from: Float64Array, start: number, end: number): void {
    const at = this.rows * this.columns
    // A record that holds a whole block needs no copy.
    const shared = end - start === this.settings.blockRows * this.columns && share(from.subarray(start, end))
    if (shared) {
      this.values = shared
      return
    }
    if (at + end - start > this.values.length) this.grow(at, at + end - start)
    const { values } = this
    // A view for each single row would cost more than the copy.
    if (end - start > 128) values.set(from.subarray(start, end), at)
    else for (let i = start; i < end; i++) values[at + i - start] = from[i]
  }

  /** Many windows stay small, so room is made as it is needed, until a window has shown that it fills blocks. */
  private grow(used: number, needed: number): void {
    const whole = this.settings.blockRows * this.columns
    const larger = allocateDoubles(Math.min(whole, 4 * Math.max(needed, this.tally.rows * this.columns)))
    larger.set(this.values.subarray(0, used))
    release(this.values)
    this.values = larger
  }

  private noteSources(record: LogRecord, decoded: DecodedRows, start: number, end: number): void {
    const { times, rowNumbers } = decoded
    const key = record.key && Buffer.from(record.key)
    for (let index = start, next = end; index < end; index = next) {
      if (typeof rowNumbers !== 'number') {
        next = index + 1
        while (next < end && rowNumbers[next] === rowNumbers[next - 1] + 1) next++
      }
      const source = {
        offset: record.offset,
        index,
        count: next - index,
        key,
        timeMs: timeOf(decoded, index),
        times: typeof times === 'number' || next - index === 1 ? NOTHING : copyOfDoubles(times.subarray(index, next)),
        row: rowNumberOf(decoded, index),
      }
      this.sources.push(source)
      this.sourceBytes += sourceBytes(source)
    }
  }
}
