import type { RowFault } from '../../../serde/records/faults'
import type { BuiltRow, WindowTally, WindowsState } from '../../../serde/records/fleet-state'
import { excerpt } from '../../../support/text'
import { RowBuilder, type RowSink } from '../rows/row-builder'
import type { ShardHost } from '../shard-host'
import { blockRowsFor } from './columns'
import { DeviceFactors, newFactorState } from './device-factors'
import { OpenPane, type PaneHost } from './open-pane'
import { newTally } from './tally'

/** Samples wait until their window closes, so that any order of arrival will do. A long window's are built sooner. */
const BUILD_EARLY_SAMPLES = 16_384
/** Past this many, rows are built even ahead of the watermark. */
const MOST_WAITING_SAMPLES = 1 << 20

const TOO_EARLY: RowFault = {
  reason: 'too-early',
  column: null,
  detail: "The run ended with its time ahead of both the wall clock and its device's other rows.",
}

/** Takes one device's samples through rows and blocks to closed windows. */
export class DeviceWindows {
  readonly builder: RowBuilder
  /** Of the open pane. What has no pane of its own, such as a late row, counts in the next one to close. */
  tally: WindowTally
  private readonly factors: DeviceFactors
  private readonly had: number[]
  private readonly alarms: WindowsState['alarms']
  private pane: OpenPane | null
  private buildAt: number
  private closedThrough: number
  private lastPane: number

  constructor(
    private readonly key: string,
    private readonly columns: readonly string[],
    private readonly host: ShardHost,
    state: WindowsState | null,
  ) {
    this.builder = new RowBuilder(host.fleet, columns, state?.builder)
    this.tally = state?.tally ?? newTally()
    this.factors = new DeviceFactors(key, state?.factors ?? newFactorState(), host.context, host.panes)
    this.had = state?.had ?? []
    this.alarms = state?.alarms ?? []
    this.pane = state?.pane ? new OpenPane(state.pane, this.paneHost()) : null
    this.buildAt = state?.buildAt ?? BUILD_EARLY_SAMPLES
    this.closedThrough = state?.closedThrough ?? -Infinity
    this.lastPane = state?.lastPane ?? -Infinity
  }

  /** The watermark at which the next window closes, or Infinity. */
  get closesAt(): number {
    const end = this.nextEnd() ?? Infinity
    return end === Infinity ? end : this.builder.completeAt(this.builder.tickOf(end - 1))
  }

  get isFull(): boolean {
    return this.builder.samples.size >= this.buildAt
  }

  isLate(timeMs: number): boolean {
    const openFrom = this.pane && this.host.panes.windowed ? this.pane.state.start : this.closedThrough
    return this.builder.tickOf(timeMs) < openFrom || this.builder.hasBuilt(timeMs)
  }

  /** Rows are scored before their pane is built, and in order. */
  countAlarm(timeMs: number): void {
    const pane = this.host.panes.paneOf(timeMs)
    const last = this.alarms.at(-1)
    if (last?.pane === pane) last.rows++
    else this.alarms.push({ pane, rows: 1 })
  }

  advanceTo(watermark: number): void {
    this.closeThrough(this.builder.tickOf(watermark))
  }

  /** Builds the older half of the waiting samples, as far as the watermark lets it. */
  buildEarly(watermark: number): void {
    const { builder } = this
    const { samples } = builder
    let beforeMs = builder.tickOf(watermark)
    if (samples.size >= MOST_WAITING_SAMPLES) {
      samples.sort()
      beforeMs = builder.completeAt(builder.tickOf(samples.timeMs(samples.size >> 1)))
    }
    this.closeThrough(beforeMs)
    builder.build(beforeMs, this.rowSink(), samples.size >> 1)
    this.buildAt = Math.max(BUILD_EARLY_SAMPLES, Math.min(MOST_WAITING_SAMPLES, 2 * samples.size))
  }

  /** Closes every window that covers a time up to this one. Later samples would keep a resume's rows late, so they go. */
  closeAll(throughMs: number): void {
    const { builder, host } = this
    this.closeThrough(host.panes.closingTime(throughMs))
    const strays = new RowBuilder(host.fleet, this.columns)
    strays.samples.takeFrom(builder.samples)
    strays.build(Infinity, {
      row: (row) => {
        for (const count of row.counts) this.tally.samples.rejected += count
        this.rejectRow(row, TOO_EARLY, null)
      },
      unused: (fate) => this.tally.samples[fate]++,
    })
    // No window is left for these to count in, and the job's totals have no count of superseded samples.
    const { skipped, superseded } = this.tally.samples
    host.count(0, { ...this.tally.samples, skipped: skipped + superseded, superseded: 0 })
    this.tally = newTally()
  }

  state(): WindowsState {
    const { builder, buildAt, closedThrough, lastPane, had, alarms, pane, tally, factors } = this
    return {
      builder: builder.state(),
      buildAt,
      closedThrough,
      lastPane,
      had,
      alarms,
      pane: pane?.state ?? null,
      tally,
      factors: factors.state,
    }
  }

  /** Null if the device has nothing for any window. Windows with no rows are passed over. */
  private nextEnd(): number | null {
    const { panes } = this.host
    if (panes.overlapMs > 0 && panes.closingTime(this.lastPane) > this.closedThrough)
      return panes.endOf(this.closedThrough)
    if (this.pane) return panes.endOf(this.pane.state.start)
    return this.builder.samples.size > 0 ? panes.endOf(panes.paneOf(this.builder.nextRowMs)) : null
  }

  private closeThrough(timeMs: number): void {
    for (let end = this.nextEnd(); end !== null && end <= timeMs; end = this.nextEnd()) {
      this.builder.build(end, this.rowSink())
      this.closeWindow(end)
    }
  }

  private closeWindow(end: number): void {
    const { host, pane, had, columns } = this
    const lastBlock = pane?.cut()
    const { tally } = this
    this.closedThrough = end
    this.pane = null
    // A pane whose samples were all skipped makes no window, and leaves its counts to the next.
    if (pane === null && !(host.panes.overlapMs > 0 && host.panes.closingTime(this.lastPane) >= end)) return
    if (pane) {
      while ((this.alarms.at(0)?.pane ?? Infinity) <= pane.state.start) tally.alarms += this.alarms.shift()?.rows ?? 0
      this.tally = newTally()
      this.lastPane = pane.state.start
      for (const column of pane.state.columns ?? []) if (!had.includes(column)) had.push(column)
      host.count(pane.state.rowsCut, tally.samples)
    }
    const window = {
      end,
      pane: pane && lastBlock ? { start: pane.state.start, lastBlock, tally } : null,
      expected: [...new Set([...host.namedColumns, ...had.map((column) => columns[column])])].sort(host.compareColumns),
      warnings: (pane?.state.leftOut ?? []).map(
        (column) =>
          `The sensor ${excerpt(columns[column])} appeared after this window's columns were settled, so it joins from the next window.`,
      ),
    }
    host.compute(this.key, (serial) => this.factors.closeWindow(window, serial))
  }

  private rowSink(): RowSink {
    return {
      row: (row) => {
        const pane = this.paneAt(row.timeMs)
        const block = pane.add(row)
        if (block) this.host.compute(this.key, (serial) => this.factors.addBlock(pane.state.start, block, serial))
      },
      unused: (fate, timeMs) => {
        this.tally.samples[fate]++
        if (fate !== 'rejected') return
        this.tally.rejected++
        this.paneAt(timeMs)
      },
    }
  }

  private paneAt(timeMs: number): OpenPane {
    const start = this.host.panes.paneOf(timeMs)
    return (this.pane ??= new OpenPane({ start, columns: null, rows: [], rowsCut: 0, leftOut: [] }, this.paneHost()))
  }

  private paneHost(): PaneHost {
    const { compareColumns, context } = this.host
    return {
      names: this.columns,
      compareColumns,
      blockRows: (width) => blockRowsFor(context.settings, width),
      tally: () => this.tally,
      rejectRow: (row, column, cells) => {
        const detail =
          column === null
            ? 'It has no value at all.'
            : 'It has no value there. --hold fills gaps, and --every aligns sensors. A counter has no rate in its first row.'
        this.rejectRow(row, { reason: 'missing', column, detail }, cells)
      },
    }
  }

  private rejectRow(row: BuiltRow, fault: RowFault, cells: Float64Array | null): void {
    this.tally.rejected++
    this.host.deadLetter(this.key, row, row.timeMs, fault, cells)
  }
}
