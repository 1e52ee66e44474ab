import type { DecodedRows } from '../../../input/fields/decoder'
import { releaseAll, zeros } from '../../../kernels/matrix'
import type { LocalState } from '../../../serde/records/checkpoint'
import { type QBlock, sealFormat } from '../../../serde/records/pipeline'
import { bisect } from '../../../support/bisect'
import { type LateRows, makeLateParts, rowsOfSources } from '../../late-parts'
import { levelEndRecord, qBlockRecord, rBlockRecord } from '../../messages'
import type { LogRecord, Output, StageContext } from '../../stage'
import { Panes } from '../../time/panes'
import { BlockBuffer } from './block-buffer'
import type { RowScorer } from './row-scorer'

/** Open panes beyond those that the grace needs. */
const SPARE_PANES = 4096
const MOST_LATE_PANES = 256

/** One partition's panes that have rows waiting. It cuts their blocks, has them factored, and seals them. */
export class OpenPanes {
  readonly panes = new Panes(this.context.settings)
  watermark = this.start?.watermark ?? -Infinity
  /** The open panes and the late ones. */
  readonly buffers = new Map<number, BlockBuffer>()
  readonly strays = { rejected: 0, skipped: 0, ...this.start?.strays }
  /** In order of time. Every new window searches them, and a long grace keeps thousands open. */
  private readonly open: BlockBuffer[] = []
  /** Late rows wait a moment, so that a backfill makes few parts. Together they fill at most a block. */
  private readonly late: BlockBuffer[] = []
  private lateRows = 0

  constructor(
    private readonly context: StageContext,
    private readonly start: LocalState | null,
    private readonly scorer: RowScorer | null,
  ) {
    for (const pane of start?.windows ?? []) {
      this.add(new BlockBuffer(pane, context.settings))
      if (pane.isLate) this.lateRows += pane.bufferedRows ?? 0
    }
  }

  /** Whether a pane's rows are late: it is sealed, or lies ahead of the partition's time when too many are open. */
  turnsAway(pane: number, timeMs: number): boolean {
    if (this.panes.endOf(pane) <= this.watermark) return true
    const isCrowded = this.open.length >= SPARE_PANES + this.context.settings.graceMs / this.panes.lengthMs
    return this.buffers.get(pane)?.isLate ?? (isCrowded && pane > timeMs + this.panes.lengthMs)
  }

  /** Whether --from and --to leave out the whole pane. It is still tracked, so that the others come out the same. */
  private isWhollyLeftOut(pane: number): boolean {
    const { fromMs, toMs } = this.context.settings
    return this.panes.windowed && (this.panes.endOf(pane) <= (fromMs ?? -Infinity) || pane >= (toMs ?? Infinity))
  }

  findOrOpen(pane: number, isLate = false): BlockBuffer {
    const known = this.buffers.get(pane)
    if (known) return known
    const buffer = this.add(BlockBuffer.empty(pane, this.context, isLate))
    if (isLate || this.isWhollyLeftOut(pane)) return buffer
    Object.assign(buffer.tally, this.strays)
    this.strays.rejected = this.strays.skipped = 0
    return buffer
  }

  private add(buffer: BlockBuffer): BlockBuffer {
    this.buffers.set(buffer.tally.window, buffer)
    if (buffer.isLate) this.late.push(buffer)
    else this.open.splice(this.countEndedBy(this.panes.endOf(buffer.tally.window)), 0, buffer)
    return buffer
  }

  countRejected(pane: number, isLate: boolean, { offset }: LogRecord): void {
    const buffer = this.findOrOpen(pane, isLate)
    buffer.tally.rejected += 1
    if (isLate) this.noteLate(buffer, offset, 0)
  }

  /** Counts rows that have no window of their own in the earliest open one, or else in the next to open. */
  countStrays(kind: 'rejected' | 'skipped', rows: number): void {
    const counts = this.open.find(({ tally }) => !this.isWhollyLeftOut(tally.window))?.tally ?? this.strays
    counts[kind] += rows
  }

  append(pane: number, isLate: boolean, record: LogRecord, decoded: DecodedRows, start: number, end: number): void {
    for (let at = start, stop; at < end; at = stop) {
      const buffer = this.findOrOpen(pane, isLate)
      stop = buffer.append(record, decoded, at, end)
      if (isLate) this.noteLate(buffer, record.offset, stop - at)
      else if (buffer.full) {
        // The median comes too late to keep the last window's tail from queueing behind this block.
        this.cutTails(-Infinity, pane)
        this.cut(buffer)
      }
    }
  }

  /** False if no late rows wait, or some came at this offset or later: a replay may meet a decision again after a restart. */
  publishLate(beforeOffset = Infinity): boolean {
    const { context, late } = this
    if (late.length === 0 || late.some(({ tally }) => tally.lastOffset >= beforeOffset)) return false
    const batch = late.splice(0).map((buffer) => this.takeLate(buffer))
    context.emit(makeLateParts(batch, context).finally(() => releaseAll(batch.map(({ matrix }) => matrix))))
    this.lateRows = 0
    return true
  }

  /** The partition's time has moved. Each window that it leaves gets its tail cut, so as not to queue behind later ones. */
  advance(fromMs: number, toMs: number): void {
    if (toMs <= fromMs) return
    const { panes } = this
    if (toMs >= panes.endOf(panes.paneOf(fromMs))) this.cutTails(fromMs, toMs)
    this.seal(panes.boundaryAt(toMs - this.context.settings.graceMs))
  }

  /** Cuts what is buffered of the panes that end in this span, in order. */
  private cutTails(afterMs: number, throughMs: number): void {
    for (let i = this.countEndedBy(afterMs), end = this.countEndedBy(throughMs); i < end; i++) this.cut(this.open[i])
  }

  /** A seal that no row set off. Strays that have found no window go to the one with the job's latest row. */
  sealAll(through: number, highestMs: number): void {
    const pane = this.panes.paneOf(highestMs)
    const hasStrays = this.strays.rejected + this.strays.skipped > 0
    if (hasStrays && Number.isFinite(pane) && this.panes.endOf(pane) > this.watermark) this.findOrOpen(pane)
    this.seal(through)
  }

  /** Ends the pane's block. A late one goes out with all the other late rows. */
  cut(window: BlockBuffer | undefined): void {
    if (window?.isLate) return void this.publishLate()
    const block = window?.cut()
    if (block) this.context.emit(factorBlock(block, this.context))
  }

  private noteLate(buffer: BlockBuffer, offset: number, rows: number): void {
    buffer.tally.lastOffset = offset
    this.lateRows += rows
    const isFull = buffer.full || this.lateRows >= this.context.settings.blockRows
    if (isFull || this.late.length >= MOST_LATE_PANES) this.publishLate()
  }

  private takeLate(buffer: BlockBuffer): LateRows {
    const { partition, settings } = this.context
    const { columns } = settings.layout
    const { matrix, sources } = buffer.cut() ?? { matrix: zeros(0, columns.length), sources: [] }
    const { window, rejected } = buffer.tally
    this.buffers.delete(window)
    // The rows were scored as they came. Scoring them again spares the checkpoint a count.
    const statistics = this.scorer ? { alarms: this.scorer.alarmsIn(matrix) } : undefined
    return { key: '', window, columns, matrix, ...rowsOfSources(partition, sources, matrix.rows), rejected, statistics }
  }

  private countEndedBy(timeMs: number): number {
    return bisect(this.open, ({ tally }) => this.panes.endOf(tally.window) > timeMs)
  }

  private seal(through: number): void {
    if (through <= this.watermark) return
    this.watermark = through
    const { emit, partition, settings } = this.context
    const closing = this.open.splice(0, this.countEndedBy(through))
    for (const buffer of closing) {
      const { window } = buffer.tally
      this.cut(buffer)
      this.buffers.delete(window)
      if (buffer.tally.blocks > settings.rootBlocks) emit([levelEndRecord(partition, { window, level: 0 })])
    }
    const tallies = closing.map(({ tally }) => tally).filter(({ window }) => !this.isWhollyLeftOut(window))
    emit([{ channel: 'r-blocks', partition, key: 'seal', value: sealFormat.encode({ through, tallies }) }])
  }
}

/** Step 1 of TSQR. Both factors come from one attempt, and commit together. */
async function factorBlock(block: QBlock, { method, settings, partition }: StageContext): Promise<Output[]> {
  const { window, index } = block
  const { tall, summary } = await method.open(block.matrix)
  const channel = index < settings.rootBlocks ? 'r-blocks' : 'tree'
  const small = rBlockRecord(channel, { window, round: 0, partition, level: 0, index, summary })
  const outputs = settings.rOnly ? [small] : [qBlockRecord(partition, { ...block, matrix: tall }), small]
  releaseAll([block.matrix, tall, summary.matrix])
  return outputs
}
