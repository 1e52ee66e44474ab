import { sum } from '../../../analysis/dense'
import { type FactorState, Pane, WindowTally, type WindowsState, addTally } from '../../../serde/records/fleet-state'
import type { Block } from '../../q-rows'
import { RowBuilder } from '../rows/row-builder'
import type { Factoring } from '../windows/factoring'
import { addSpan, isInSpans } from '../windows/spans'
import type { Device } from './device'
import { MOST_BLOCK_SAMPLES, PaneBlocks } from './pane-blocks'

/** Samples wait until their window closes, so that any order of arrival will do. A long window's are built sooner. */
const BUILD_EARLY_SAMPLES = 16_384
/** What an open pane weighs against a device's waiting samples, and the most that it may have. */
const SAMPLES_PER_PANE = 32
const MOST_PANES = 1024
/** Late samples wait this long, or the grace, for the others of their rows. */
const LATE_WAIT_MS = 2000

/** Opens and closes one device's panes. A sample for a window that has closed opens a late one. */
export class DeviceWindows {
  /** The open ones, in order. */
  readonly panes: Pane[]
  readonly published: number[]
  readonly factors: FactorState
  readonly builder: RowBuilder
  private readonly blocks: PaneBlocks
  private buildAt: number
  private lastFilled: number
  private carried: WindowTally | null

  constructor(
    private readonly device: Device,
    private readonly factoring: Factoring,
    state: WindowsState | undefined,
    published: readonly number[],
  ) {
    this.builder = new RowBuilder(device.host.fleet, device.host.hasRetries, state?.builder)
    this.blocks = new PaneBlocks(device, this.builder)
    this.panes = state?.panes ?? []
    this.published = state?.published ?? [...published]
    this.factors = state?.factors ?? { trees: [], panes: [], basis: null, past: null }
    this.buildAt = state?.buildAt ?? BUILD_EARLY_SAMPLES
    this.lastFilled = state?.lastFilled ?? -Infinity
    this.carried = state?.carried ?? null
  }

  /** The pane for a sample of this time, which then stays open for a while. Null if the sample is to be rejected as late. */
  paneAt(timeMs: number): Pane | null {
    const { host, time } = this.device
    const start = host.panes.paneOf(this.builder.tickOf(timeMs))
    const pane = this.find(start) ?? this.open(start)
    if (pane === null || !host.panes.windowed) return pane
    const patienceMs = Math.max(host.idleMs, host.graceMs, time.gapMs)
    const waitMs = pane.awaited ? host.panes.endOf(start) - timeMs + patienceMs : patienceMs
    pane.partition = time.latest.partition
    pane.dueAt = time.latest.clockMs + (pane.late ? Math.max(LATE_WAIT_MS, host.graceMs) : waitMs)
    return pane
  }

  /** Where what happened at this time is counted. What has no window of its own counts in the next to close. */
  tallyAt(timeMs: number): WindowTally {
    const pane = Number.isNaN(timeMs) && this.device.host.panes.windowed ? null : this.paneAt(timeMs)
    return pane?.tally ?? (this.carried ??= new WindowTally())
  }

  countAlarm(timeMs: number): void {
    ;(this.find(this.device.host.panes.paneOf(timeMs))?.tally ?? (this.carried ??= new WindowTally())).alarms++
  }

  /** After `paneAt`. */
  add(timeMs: number, value: number, offset: number, label: number, place: number): void {
    const { samples } = this.builder
    if (samples.size >= this.buildAt) this.buildEarly()
    samples.add(timeMs, value, offset, label, place)
  }

  /** The device has begun a new round. A pane closes as the device's time passes its end, and not for being behind it. */
  advance(): void {
    const { host, time } = this.device
    const watermarkMs = time.watermarkMs(this.builder, this.isCrowded)
    const reachedMs = this.reachedMs
    for (let at = 0; at < this.panes.length; at++) {
      const pane = this.panes[at]
      const end = host.panes.endOf(pane.start)
      // Late samples are out of order, so a later one does not show that the rest of their row has come.
      if (pane.awaited && end <= watermarkMs && (!pane.late || this.isDue(pane))) at -= this.closeInTurn(pane)
      else pane.awaited ||= reachedMs < end + host.graceMs
    }
  }

  /** Closes the panes that have had no sample for long enough. False if there are none. */
  wake(): boolean {
    const due = this.panes.find((pane) => this.isDue(pane))
    for (let pane = due; pane; pane = this.panes.find((each) => this.isDue(each))) this.closeInTurn(pane)
    if (due) this.builder.samples.shrink()
    return due !== undefined
  }

  /** Closes every window that covers a time up to this one. Later rows are too early. */
  closeAll(throughMs: number): void {
    const { host } = this.device
    const throughEnd = host.panes.closingTime(throughMs)
    while (this.panes.length > 0) {
      const [pane] = this.panes
      if (pane.serial !== null || host.panes.endOf(pane.start) <= throughEnd) this.close(pane)
      else {
        this.panes.shift()
        this.blocks.rejectAll(pane)
        addTally((this.carried ??= new WindowTally()), pane.tally)
      }
    }
    this.builder.samples.shrink()
    if (this.carried === null) return
    // No window is left for these to count in, and the job's totals have no count of superseded samples.
    const { samples } = this.carried
    host.outputs.count(0, { ...samples, skipped: samples.skipped + samples.superseded, superseded: 0 })
    this.carried = null
  }

  uses(column: number): boolean {
    return this.builder.samples.hasColumn(column) || this.panes.some(({ columns }) => columns?.includes(column))
  }

  state(): WindowsState {
    const { builder, buildAt, panes, published, lastFilled, carried, factors } = this
    return { builder: builder.state(), buildAt, panes, published, lastFilled, carried, factors }
  }

  private get isCrowded(): boolean {
    const { mostWaiting } = this.device.host
    return (
      this.builder.samples.size + SAMPLES_PER_PANE * this.panes.length > mostWaiting || this.panes.length > MOST_PANES
    )
  }

  /** The time that none of the device's recent rows is beyond, or that its slowest partition has yet to pass. */
  private get reachedMs(): number {
    const { time } = this.device
    return Math.min(time.recent.highestMs, time.slowestMs)
  }

  private find(start: number): Pane | undefined {
    const { panes } = this
    for (let at = panes.length - 1; at >= 0 && panes[at].start >= start; at--)
      if (panes[at].start === start) return panes[at]
    return undefined
  }

  private open(start: number): Pane | null {
    const { host, time } = this.device
    const late = isInSpans(this.published, start)
    if (late && !host.keepsLateRows) return null
    if (this.panes.length > 2 && this.isCrowded) {
      const spare = this.panes.find((pane) => !this.isCurrent(pane) && (host.keepsLateRows || pane.start < start))
      if (spare) this.closeInTurn(spare)
      if (spare && this.find(start)) return this.find(start) ?? null
    }
    const awaited = !host.keepsLateRows || this.reachedMs < host.panes.endOf(start) + host.graceMs
    const pane = new Pane(start, late, awaited, time.latest.partition)
    this.panes.splice(this.panes.findLastIndex((each) => each.start < start) + 1, 0, pane)
    return pane
  }

  private isCurrent({ start, late }: Pane): boolean {
    const { host, time } = this.device
    return !late && Math.abs(time.timeMs - start) <= host.graceMs + 2 * host.panes.lengthMs
  }

  private isDue(pane: Pane): boolean {
    const { host, time } = this.device
    if (host.clocks[pane.partition].nowMs < pane.dueAt) return false
    if (pane.start <= time.furthestMs) return time.slowestMs >= host.panes.endOf(pane.start) || this.isCrowded
    // Where windows close in order, one that a stray row opened must not take the present ones with it.
    return host.keepsLateRows || pane.start <= time.recent.newestMs + time.silenceMs
  }

  /** Windows that overlap close in order, so earlier panes go first. Returns how many of those up to this one went. */
  private closeInTurn(pane: Pane): number {
    const closed = this.device.host.keepsLateRows ? 1 : this.panes.indexOf(pane) + 1
    while (!this.device.host.keepsLateRows && this.panes[0] !== pane) this.close(this.panes[0])
    this.close(pane)
    return closed
  }

  private close(pane: Pane): void {
    const { host, columns } = this.device
    const { start, tally } = pane
    const end = host.panes.endOf(start)
    this.panes.splice(this.panes.indexOf(pane), 1)
    let block = this.blocks.next(pane, end, true)
    while (this.blocks.hasSamples(pane, end)) {
      this.publishBlock(pane, block)
      block = this.blocks.next(pane, end, true)
    }
    if (pane.late) {
      this.publishBlock(pane, block)
      return
    }
    const isFilled = pane.rows > 0 || tally.rejected > 0
    if (isFilled) {
      if (this.carried) addTally(tally, this.carried)
      this.carried = null
      this.lastFilled = start
      this.settle(pane)
    } else addTally((this.carried ??= new WindowTally()), tally)
    const coveredTo = host.panes.overlapMs > 0 ? host.panes.closingTime(this.lastFilled) : isFilled ? end : -Infinity
    if (coveredTo < end) return
    addSpan(this.published, host.keepsLateRows ? start : -Infinity, end)
    const expected = columns.closeWindow()
    const warnings = this.blocks.warningsOn(pane, block)
    this.factoring.closeWindow({ state: this.factors, pane, isFilled, block, expected, warnings })
    // A sliding window goes on over the last rows, whether or not more come.
    const next = coveredTo > end && !this.find(end) ? this.open(end) : null
    if (next) [next.partition, next.dueAt] = [pane.partition, pane.dueAt + host.panes.lengthMs]
  }

  /** Builds whole blocks, as far as the device's time lets it. */
  private buildEarly(): void {
    const { host, time } = this.device
    const { samples } = this.builder
    const watermarkMs =
      samples.size > 2 * MOST_BLOCK_SAMPLES ? Infinity : time.watermarkMs(this.builder, this.isCrowded)
    for (const pane of this.panes) {
      const beforeMs = Math.min(host.panes.endOf(pane.start), pane.awaited ? watermarkMs : Infinity)
      while (this.blocks.hasBlock(pane, beforeMs)) this.publishBlock(pane, this.blocks.next(pane, beforeMs, false))
    }
    this.buildAt = Math.max(BUILD_EARLY_SAMPLES, samples.size + (samples.size >> 2))
  }

  /** A block that is not its window's last. Each late one is a part of its own. */
  private publishBlock(pane: Pane, block: Block): void {
    if (pane.late) {
      this.settle(pane)
      this.factoring.addLatePart(block, pane.tally)
      Object.assign(pane, { rows: 0, columns: null, used: [], held: [], tally: new WindowTally() })
    } else if (block.matrix.rows > 0) {
      this.factoring.addBlock(this.factors, (pane.serial ??= this.device.host.saved.serials++), block)
    }
  }

  /** Only now is it known which columns its blocks share, and so which samples are used. */
  private settle({ rows, used, held, tally, late }: Pane): void {
    tally.samples.used += sum(used)
    tally.held += sum(held)
    this.device.host.outputs.count(rows, tally.samples, late)
  }
}
