import type { DecodedRows, RowDecoder } from '../../../input/fields/decoder'
import type { RowFault } from '../../../serde/records/faults'
import { NO_STATE, NO_TOTALS, type StageState } from '../../../serde/records/checkpoint'
import { type Decision, decisionFormat } from '../../../serde/records/pipeline'
import type { DeadLetter } from '../../../serde/records/published'
import { deadLetterRecord } from '../../dead-letters'
import type { ChannelPartition, LogRecord, Stage, StageContext } from '../../stage'
import { isLeftOut, lateFault } from '../../time/panes'
import { partitionTimes } from '../../time/recent-times'
import type { WatermarkPolicy } from '../../time/watermark'
import { keepsLateRows } from '../../topology'
import type { BlockBuffer, Saving } from './block-buffer'
import { OpenPanes } from './open-panes'
import { deadRow, endOfRun, latestTime, timeOf } from './row-runs'
import { type FeedOptions, RowScorer } from './row-scorer'

export interface LocalPorts {
  readonly decoder: RowDecoder
  readonly nowMs: () => number
  readonly watermarkPolicy: WatermarkPolicy
  /** In a replay: the earlier run's decisions, in order. Otherwise none. */
  readonly recorded: AsyncIterator<Decision, void>
  /** For a partition added mid-run: how far the reducer had got when it learnt of it, or null until it has. */
  readonly admission: (() => Promise<number | null>) | null
  /** Null unless the incidents stage reads this partition's scores. */
  readonly feed: FeedOptions | null
  /** Told of each dead letter before it is emitted. By throwing, it stops the run with that row still unread. */
  readonly onBadRow: (letter: DeadLetter) => void
  /** The input no longer has all the rows that were buffered before a restart. It must throw. */
  readonly onRowsGone: () => never
  /** False once the transaction is full. */
  readonly hasRoom: () => boolean
}

const ADMISSION_POLL_MS = 200
/** A packed record may hold any number of rows from one wrong clock. */
const MOST_TIMES_OF_A_RUN = 32
const TOO_EARLY = 'Its time is more than --max-skew ahead of the clock.'
const CROWDED = "Its time is far ahead of the other rows', and too many windows are waiting already."

/** Turns one input partition's rows into factored blocks, seals, late parts, dead letters and scores. */
export class LocalStage implements Stage {
  private readonly baseline = this.context.settings.baseline
  private readonly scorer = this.baseline && new RowScorer(this.context, this.baseline, this.ports.feed, this.start)
  private readonly windows = new OpenPanes(this.context, this.start.local, this.scorer)
  private readonly totals = { ...(this.start.local?.totals ?? NO_TOTALS) }
  private readonly times = partitionTimes(this.context.settings, this.start.local?.recentTimes)
  private eventTimeMs = this.start.local?.eventTimeMs ?? -Infinity
  private lastRowAtMs = this.start.local?.lastRowAtMs ?? -Infinity
  private partial = this.start.local?.partial ?? null
  private admitted = this.start.local !== null || this.ports.admission === null
  private restored = false
  private watermarkDone = false
  /** The wall clock, read once for each batch. */
  private nowMs = 0
  /** The recorded limit on one record's times, where there is one. */
  private horizon: Decision | null = null
  /** In a replay: the decision that has been read, and whose turn has not come. */
  private upcoming: Decision | null = null

  constructor(
    private readonly context: StageContext,
    private readonly start: StageState,
    private readonly ports: LocalPorts,
  ) {}

  sources(): ChannelPartition[] {
    return [{ channel: 'rows', partition: this.context.partition }]
  }

  wants(): boolean {
    return this.admitted
  }

  async process(_source: ChannelPartition, records: readonly LogRecord[]): Promise<number> {
    const { decoder, hasRoom } = this.ports
    await decoder.prepare(records)
    if (!this.restored && this.partial !== null) {
      if (records[0].offset !== this.partial.offset) this.ports.onRowsGone()
      this.refill(records[0], this.partial.rowsTaken)
    }
    this.endRestore()
    this.nowMs = this.ports.nowMs()
    let taken = 0
    for (const record of records) {
      if (taken === 0 || record.offset >= (this.upcoming?.offset ?? Infinity)) await this.repeatDecisions(record.offset)
      if ((taken > 0 && !hasRoom()) || !this.take(record)) break
      this.scorer?.advanceTo(this.windows.watermark)
      taken++
    }
    this.scorer?.flush()
    return taken
  }

  async restore(_source: ChannelPartition, records: readonly LogRecord[]): Promise<void> {
    await this.ports.decoder.prepare(records)
    for (const record of records) this.refill(record, Infinity)
  }

  async tick(next: (source: ChannelPartition) => number | null): Promise<number> {
    const offset = next(this.sources()[0])
    // No decision may fall inside a record.
    if (offset === null || this.partial !== null) return Infinity
    this.endRestore()
    if (!this.admitted) {
      const doneThrough = (await this.ports.admission?.()) ?? null
      if (doneThrough === null) return ADMISSION_POLL_MS
      this.admitted = true
      this.decide({ offset, kind: 'seal', timeMs: doneThrough, highestMs: -Infinity })
    }
    await this.repeatDecisions(offset)
    const { eventTimeMs, lastRowAtMs, times } = this
    const progress = { processedTo: offset, eventTimeMs, watermark: this.windows.watermark, lastRowAtMs, times }
    const { through, highestMs, askAgainInMs } = await this.ports.watermarkPolicy(progress)
    if (through !== null) this.decide({ offset, kind: 'seal', timeMs: through, highestMs })
    this.watermarkDone = askAgainInMs === null
    return askAgainInMs ?? Infinity
  }

  unfinished(): boolean {
    return !this.watermarkDone || this.partial !== null
  }

  neededFrom(): number {
    return Math.min(...this.buffers.map(({ bufferedOffset }) => (bufferedOffset < 0 ? Infinity : bufferedOffset)))
  }

  state(saving: Saving = 'none'): StageState {
    if (!this.admitted) return NO_STATE
    const { eventTimeMs, lastRowAtMs, partial, totals, times } = this
    const { watermark, strays } = this.windows
    const windows = this.buffers.map((buffer) => buffer.state(saving))
    const copies = { windows, strays: { ...strays }, totals: { ...totals }, recentTimes: times.state() }
    return { ...NO_STATE, local: { eventTimeMs, lastRowAtMs, partial, watermark, ...copies } }
  }

  stateWithRows(all: boolean): StageState {
    if (this.partial !== null && !this.restored) return this.state()
    this.endRestore()
    return this.state(all ? 'all' : 'new')
  }

  close(): void {
    for (const buffer of this.buffers) buffer.close()
  }

  private get buffers(): BlockBuffer[] {
    return [...this.windows.buffers.values()]
  }

  private endRestore(): void {
    if (!this.restored && !this.buffers.every((buffer) => buffer.endRestore())) this.ports.onRowsGone()
    this.restored = true
  }

  /** Refills the blocks that had not been cut. A window that is still open took every sound row since they began. */
  private refill(record: LogRecord, rowsTaken: number): void {
    const decoded = this.ports.decoder.decode(record)
    const rows = decoded.skipped ? 0 : Math.min(decoded.rows, rowsTaken)
    for (let start = 0, end; start < rows; start = end) {
      end = Math.min(rows, endOfRun(decoded, start, Infinity, this.windows.panes, this.context.settings))
      const timeMs = timeOf(decoded, start)
      const window = this.windows.buffers.get(this.windows.panes.paneOf(timeMs))
      if (decoded.skippedRows?.[start] || decoded.faults?.has(start)) continue
      if (window === undefined || isLeftOut(timeMs, this.context.settings)) continue
      if (window.bufferedOffset < 0 || record.offset < window.bufferedOffset) continue
      const first = record.offset === window.bufferedOffset ? Math.max(start, window.bufferedIndex) : start
      if (first < end) window.append(record, decoded, first, end)
    }
  }

  /** False if the transaction filled up before the record's end. */
  private take(record: LogRecord): boolean {
    const decoded = this.ports.decoder.decode(record)
    const { maxSkewMs } = this.context.settings
    const { partial, ports } = this
    const recorded = this.horizon?.offset === record.offset ? this.horizon.timeMs : null
    const horizonMs = recorded ?? partial?.horizonMs ?? this.nowMs + (maxSkewMs ?? Infinity)
    this.partial = null
    for (let start = partial?.rowsTaken ?? 0, end; start < decoded.rows && this.partial === null; start = end) {
      end = endOfRun(decoded, start, horizonMs, this.windows.panes, this.context.settings)
      if (decoded.skipped || decoded.skippedRows?.[start]) {
        this.totals.skipped += end - start
        this.windows.countStrays('skipped', end - start)
      } else this.takeRun(record, decoded, start, end, horizonMs)
      if (end < decoded.rows && !ports.hasRoom()) this.partial = { offset: record.offset, rowsTaken: end, horizonMs }
    }
    return this.partial === null
  }

  private takeRun(record: LogRecord, decoded: DecodedRows, start: number, end: number, horizonMs: number): void {
    const { windows } = this
    const { settings } = this.context
    const timeMs = timeOf(decoded, start)
    const pane = windows.panes.paneOf(timeMs)
    const fault = decoded.faults?.get(start)
    const isTimed = timeMs <= horizonMs
    const isLate = isTimed && windows.turnsAway(pane, this.times.medianMs)
    if (isTimed) this.advanceTime(decoded, start, end, isLate)
    else if (timeMs > horizonMs) this.noteHorizon(record, pane, horizonMs)

    if (isLeftOut(timeMs, settings)) {
      if (isTimed && !isLate) windows.findOrOpen(pane)
      this.totals.skipped += end - start
    } else if (!isTimed || (isLate && !keepsLateRows(settings))) {
      windows.countStrays('rejected', end - start)
      this.reject(record, decoded, start, end, (Number.isNaN(timeMs) && fault) || this.timeFault(timeMs, isLate))
    } else if (fault !== undefined) {
      windows.countRejected(pane, isLate, record)
      this.reject(record, decoded, start, end, fault)
    } else {
      this.totals.rows += end - start
      this.totals.late += isLate ? end - start : 0
      this.totals.alarms += this.scorer?.publish(record, decoded, start, end) ?? 0
      windows.append(pane, isLate, record, decoded, start, end)
    }
  }

  /** Late rows have their say too, so that time follows the majority wherever that is. */
  private advanceTime(decoded: DecodedRows, start: number, end: number, isLate: boolean): void {
    const { windows, times } = this
    if (!isLate) this.lastRowAtMs = this.nowMs
    if (!isLate || keepsLateRows(this.context.settings))
      this.eventTimeMs = Math.max(this.eventTimeMs, latestTime(decoded, start, end))
    const fromMs = times.medianMs
    for (let at = Math.max(start, end - Math.min(times.size, MOST_TIMES_OF_A_RUN)); at < end; at++)
      times.add(timeOf(decoded, at))
    windows.advance(fromMs, times.medianMs)
  }

  private noteHorizon({ offset }: LogRecord, pane: number, horizonMs: number): void {
    if (this.horizon?.offset !== offset)
      this.decide({ offset, kind: 'horizon', timeMs: horizonMs, highestMs: -Infinity })
    // `restore` knows no horizon, so no buffer may reach back across a row that was turned away.
    this.windows.cut(this.windows.buffers.get(pane))
  }

  private timeFault(timeMs: number, isLate: boolean): RowFault {
    const { windows, times } = this
    if (!isLate || timeMs >= windows.watermark)
      return { reason: 'too-early', column: null, detail: isLate ? CROWDED : TOO_EARLY }
    return lateFault(Math.max(times.newestMs, windows.watermark + this.context.settings.graceMs) - timeMs)
  }

  private reject(record: LogRecord, decoded: DecodedRows, start: number, end: number, fault: RowFault): void {
    this.totals.rejected += end - start
    for (let at = start; at < end; at++) {
      const letter = deadRow(this.context, record, decoded, at, fault)
      this.ports.onBadRow(letter)
      this.context.emit([deadLetterRecord(letter, this.context.schemaIds)])
    }
  }

  private async repeatDecisions(throughOffset: number): Promise<void> {
    const next = async (): Promise<Decision | null> => (await this.ports.recorded.next()).value ?? null
    this.upcoming ??= await next()
    for (; this.upcoming && this.upcoming.offset <= throughOffset; this.upcoming = await next())
      this.decide(this.upcoming)
  }

  /** Acts on a decision and records it. A seal also publishes the late rows that wait; one that changes nothing is neither. */
  private decide(decision: Decision): void {
    const { windows } = this
    if (decision.kind === 'horizon') this.horizon = decision
    else {
      const hadLateRows = windows.publishLate(decision.offset)
      if (decision.timeMs > windows.watermark) windows.sealAll(decision.timeMs, decision.highestMs)
      else if (!hadLateRows) return
    }
    const { emit, partition } = this.context
    emit([{ channel: 'decisions', partition, key: `${partition}`, value: decisionFormat.encode(decision) }])
    this.scorer?.seal(this.windows.watermark)
  }
}
