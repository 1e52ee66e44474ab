import type { DecodedRows } from '../../../input/fields/decoder'
import { releaseAll } from '../../../kernels/matrix'
import type { LocalState, OpenPaneState } from '../../../serde/records/checkpoint'
import type { LogRecord } from '../../../serde/records/log-record'
import { sealFormat } from '../../../serde/records/pipeline'
import { bisect } from '../../../support/bisect'
import { levelEndRecord, qBlockRecord, rBlockRecord } from '../../messages'
import type { Output, StageContext } from '../../stage'
import { Panes } from '../../time/panes'
import { type Block, BlockBuffer, type Saving } from './block-buffer'
import { LatePanes } from './late-panes'

/** Open panes beyond those that the grace needs. */
const SPARE_PANES = 4096

type WindowsState = Pick<LocalState, 'eventTimeMs' | 'watermark' | 'windows' | 'strays'>

/** One partition's event time and open windows. It cuts their blocks, has them factored, and seals them. */
export class OpenPanes {
  readonly panes: Panes
  readonly late: LatePanes
  eventTimeMs: number
  watermark: number
  private readonly open: Map<number, BlockBuffer>
  /** The same in order of time. Every new window searches them, and a long grace keeps thousands open. */
  private readonly inOrder: BlockBuffer[]
  private readonly strays: { rejected: number; skipped: number }

  constructor(
    private readonly context: StageContext,
    state: WindowsState | null,
  ) {
    this.panes = new Panes(context.settings)
    this.eventTimeMs = state?.eventTimeMs ?? -Infinity
    this.watermark = state?.watermark ?? -Infinity
    this.strays = { rejected: 0, skipped: 0, ...state?.strays }
    const saved = (isLate: boolean): OpenPaneState[] => state?.windows.filter((pane) => pane.isLate === isLate) ?? []
    this.late = new LatePanes(context, saved(true))
    this.open = new Map(saved(false).map((pane) => [pane.tally.window, new BlockBuffer(pane, context.settings)]))
    this.inOrder = [...this.open.values()].sort((a, b) => a.tally.window - b.tally.window)
  }

  get neededFrom(): number {
    const offsets = this.buffers.map((window) => window.bufferedOffset)
    return Math.min(...offsets.filter((offset) => offset >= 0))
  }

  private get buffers(): BlockBuffer[] {
    return [...this.open.values(), ...this.late.buffers.values()]
  }

  private isSealed(pane: number): boolean {
    return this.panes.endOf(pane) <= this.watermark
  }

  /** Whether a pane's rows are late: it is sealed, or lies ahead of the partition's time when too many are open. */
  turnsAway(pane: number, timeMs: number): boolean {
    if (this.isSealed(pane)) return true
    if (this.open.has(pane)) return false
    const isCrowded = this.open.size >= SPARE_PANES + this.context.settings.graceMs / this.panes.lengthMs
    return this.late.buffers.has(pane) || (isCrowded && pane > timeMs + this.panes.lengthMs)
  }

  /** Whether --from and --to leave out the whole pane. It is still tracked, so that the others come out the same. */
  private isWhollyLeftOut(pane: number): boolean {
    const { fromMs, toMs } = this.context.settings
    return this.panes.windowed && (this.panes.endOf(pane) <= (fromMs ?? -Infinity) || pane >= (toMs ?? Infinity))
  }

  find(pane: number): BlockBuffer | undefined {
    return this.open.get(pane) ?? this.late.buffers.get(pane)
  }

  findOrOpen(pane: number): BlockBuffer {
    let window = this.open.get(pane)
    if (window === undefined) {
      window = BlockBuffer.empty(pane, this.context.partition, this.context.settings)
      this.open.set(pane, window)
      this.inOrder.splice(this.countEndedBy(this.panes.endOf(pane)), 0, window)
      if (this.isWhollyLeftOut(pane)) return window
      Object.assign(window.tally, this.strays)
      this.strays.rejected = this.strays.skipped = 0
    }
    return window
  }

  /** Counts rows that have no window of their own in the earliest open one, or else in the next to open. */
  countStrays(kind: 'rejected' | 'skipped', rows: number): void {
    const counts = this.inOrder.find(({ tally }) => !this.isWhollyLeftOut(tally.window))?.tally ?? this.strays
    counts[kind] += rows
  }

  append(pane: number, record: LogRecord, decoded: DecodedRows, start: number, end: number): void {
    const window = this.findOrOpen(pane)
    for (let at = start; at < end;) {
      at = window.append(record, decoded, at, end)
      if (!window.full) continue
      // The median comes too late to keep the last window's tail from queueing behind this block.
      this.cutTails(-Infinity, pane)
      this.cut(window)
    }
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
    for (let i = this.countEndedBy(afterMs), end = this.countEndedBy(throughMs); i < end; i++) this.cut(this.inOrder[i])
  }

  /** A seal that no row set off. Strays that have found no window go to the one with the job's latest row. */
  sealAll(through: number, highestMs: number): void {
    const pane = this.panes.paneOf(highestMs)
    const hasStrays = this.strays.rejected + this.strays.skipped > 0
    if (hasStrays && Number.isFinite(pane) && !this.isSealed(pane)) this.findOrOpen(pane)
    this.seal(through)
  }

  cut(window: BlockBuffer | undefined): void {
    const block = window?.cut()
    if (block) this.context.emit(factorBlock(block, this.context))
  }

  /** False if rows that were buffered before the restart were not found again. */
  endRestore(): boolean {
    return this.buffers.every((window) => window.endRestore())
  }

  close(): void {
    for (const window of this.buffers) window.close()
  }

  state(saving: Saving): WindowsState {
    const windows = this.buffers.map((window) => window.state(saving))
    return { eventTimeMs: this.eventTimeMs, watermark: this.watermark, windows, strays: { ...this.strays } }
  }

  private countEndedBy(timeMs: number): number {
    return bisect(this.inOrder, ({ tally }) => this.panes.endOf(tally.window) > timeMs)
  }

  private seal(through: number): void {
    if (through <= this.watermark) return
    this.watermark = through
    const { emit, partition, settings } = this.context
    const closing = this.inOrder.splice(0, this.countEndedBy(through))
    for (const window of closing) {
      const pane = window.tally.window
      this.cut(window)
      this.open.delete(pane)
      if (window.tally.blocks <= settings.rootBlocks) continue
      emit([levelEndRecord(partition, { window: pane, level: 0 })])
    }
    const tallies = closing.map(({ tally }) => tally).filter(({ window }) => !this.isWhollyLeftOut(window))
    emit([{ channel: 'r-blocks', partition, key: 'seal', value: sealFormat.encode({ through, tallies }) }])
  }
}

/** Step 1 of TSQR. Both factors come from one attempt, and commit together. */
async function factorBlock(block: Block, { method, settings, partition }: StageContext): Promise<Output[]> {
  const { window, index } = block
  const { tall, summary } = await method.open(block.matrix)
  const channel = index < settings.rootBlocks ? 'r-blocks' : 'tree'
  const small = rBlockRecord(channel, { window, round: 0, partition, level: 0, index, summary })
  const outputs = settings.rOnly ? [small] : [qBlockRecord(partition, { ...block, round: 0, matrix: tall }), small]
  releaseAll([block.matrix, tall, summary.matrix])
  return outputs
}
