import { sum } from '../../../analysis/dense'
import { keepMostCells } from '../../../analysis/most-cells'
import { zeroedDoubles } from '../../../kernels/small-arrays'
import type { RowFault } from '../../../serde/records/faults'
import { ORIGIN_WIDTH } from '../../../serde/records/fleet'
import type { Pane, WindowTally } from '../../../serde/records/fleet-state'
import type { Block } from '../../q-rows'
import type { RowBuilder } from '../rows/row-builder'
import { HELD, type Rows, UNRIPE } from '../rows/rows'
import { originAt } from '../rows/sample-buffer'
import type { Device } from './device'

export const MOST_BLOCK_SAMPLES = 1 << 19
/** A regression's standard errors are suspect if this share of its response is held. */
const OFTEN_HELD = 0.1

const LACKING = 'It has no value there, and the last one is too old to stand for it. A longer --hold fills such gaps.'
const TOO_EARLY: RowFault = {
  reason: 'too-early',
  column: null,
  detail: "The run ended with its time ahead of both the wall clock and its device's other rows.",
}

/** Turns the waiting samples of a device's panes into blocks, and counts what becomes of each. */
export class PaneBlocks {
  constructor(
    private readonly device: Device,
    private readonly builder: RowBuilder,
  ) {}

  /** Whether the pane has more than `beyond` samples before this time. */
  hasSamples({ start }: Pane, beforeMs: number, beyond = 0): boolean {
    const { builder } = this
    const at = this.firstSampleOf(start) + beyond
    return at < builder.samples.size && !(builder.tickOf(builder.samples.timeMs(at)) >= beforeMs)
  }

  /** Whether the samples before this time are enough for a whole block, and a row more. */
  hasBlock(pane: Pane, beforeMs: number): boolean {
    const width = this.device.columns.names.length
    const rows = this.device.host.columnRules.blockRows(width) + 1
    return this.hasSamples(pane, beforeMs, Math.min(MOST_BLOCK_SAMPLES, rows * width))
  }

  /** It has the columns that keep the most cells, among those of the pane's earlier blocks. It may have no rows. */
  next(pane: Pane, beforeMs: number, isClosing: boolean): Block {
    const { key, host, columns } = this.device
    const { rows, columnRules } = host
    const most = columnRules.blockRows(columns.names.length)
    this.buildRows(pane, beforeMs, most, isClosing)
    for (let column = 0; column < rows.width; column++) if (isHeard(rows, column)) columns.show(column)
    // A short last block is too little to judge by, so the rows before it have their say.
    const earlier = isClosing && rows.count < most ? pane.rows : 0
    const mustStay = (column: number): boolean => columnRules.named.includes(columns.names[column])
    const chosen = rows.count > 0 ? chooseColumns(rows, pane.columns ?? columns.order, earlier, mustStay) : []
    const { matrix, times, origins, used, held, lacking } = cutBlock(rows, chosen)
    const { samples } = pane.tally
    samples.skipped += rows.samplesIn(0, rows.count) - sum(used)
    for (const row of lacking) this.rejectRow(pane, row, chosen.length > 0 ? chosen : (pane.columns ?? []))
    const firstRow = pane.rows
    if (matrix.rows > 0) {
      for (let j = 0; pane.columns && j < pane.columns.length; j++) {
        const place = chosen.indexOf(pane.columns[j])
        if (place < 0) samples.skipped += pane.used[j]
        else [used[place], held[place]] = [used[place] + pane.used[j], held[place] + pane.held[j]]
      }
      pane.columns = chosen
      pane.used = used
      pane.held = held
      pane.rows += matrix.rows
    }
    const names = columnRules.namesAt(columns.names, pane.columns ?? chosen)
    return { key, window: pane.start, columns: names, firstRow, matrix, times, origins }
  }

  rejectAll(pane: Pane): void {
    const { host } = this.device
    pane.awaited = false
    this.buildRows(pane, host.panes.endOf(pane.start), Infinity, true)
    for (let row = 0; row < host.rows.count; row++) this.deadLetter(pane.tally, row, TOO_EARLY)
  }

  warningsOn({ held, rows }: Pane, { columns }: Block): string[] {
    const { response } = this.device.host.columnRules
    const heldCells = response === null ? 0 : (held[columns.indexOf(response)] ?? 0)
    if (heldCells <= OFTEN_HELD * rows) return []
    return [
      `The response is held in ${heldCells} of ${rows} rows, so the standard errors are too small. --hold 0 leaves those out.`,
    ]
  }

  private firstSampleOf(start: number): number {
    const { builder } = this
    if (!this.device.host.panes.windowed) return builder.samples.countBefore(-Infinity)
    const tickMs = builder.tickOf(start)
    return builder.samples.countBefore(tickMs < start ? tickMs + (this.device.host.fleet.everyMs ?? 0) : start)
  }

  private buildRows(pane: Pane, beforeMs: number, most: number, isClosing: boolean): void {
    const { host, columns, key } = this.device
    const { builder } = this
    const { rows } = host
    rows.reset(columns.names.length)
    if (!this.hasSamples(pane, beforeMs)) return
    const from = this.firstSampleOf(pane.start)
    builder.begin(from, rows.width, pane.late || !pane.awaited)
    // While the pane is open, the very last row may be only half there.
    const stop = builder.samples.size - (isClosing ? 0 : rows.width)
    builder.samples.remove(from, builder.build(rows, from, stop, beforeMs, most))
    pane.tally.samples.superseded += rows.superseded
    pane.tally.samples.skipped += rows.skipped
    if (rows.conflict >= 0) host.outputs.conflict({ key, column: columns.names[rows.conflict] })
  }

  /** Its samples have been counted as skipped. They stay so if it lacks only the rates of counters that have just begun. */
  private rejectRow({ tally }: Pane, row: number, chosen: readonly number[]): void {
    const { host, columns } = this.device
    const { rows } = host
    const cells = Float64Array.from(chosen, (column) => rows.values[row * rows.width + column])
    const lacking = chosen.find(
      (column, j) => Number.isNaN(cells[j]) && rows.counts[row * rows.width + column] !== UNRIPE,
    )
    if (lacking === undefined) return
    tally.samples.skipped -= rows.samplesIn(row, row + 1)
    this.deadLetter(tally, row, { reason: 'missing', column: columns.names[lacking], detail: LACKING }, cells)
  }

  private deadLetter(tally: WindowTally, row: number, fault: RowFault, cells?: Float64Array): void {
    const { host, key } = this.device
    tally.rejected++
    tally.samples.rejected += host.rows.samplesIn(row, row + 1)
    host.outputs.deadLetter(key, originAt(host.rows.origins, row * ORIGIN_WIDTH), host.rows.times[row], fault, cells)
  }
}

function isHeard({ counts, count, width }: Rows, column: number): boolean {
  for (let cell = column; cell < count * width; cell += width)
    if (counts[cell] > 0 || counts[cell] === UNRIPE) return true
  return false
}

/** Those among `candidates` that keep the most cells, together with `earlier` rows that have them all. */
function chooseColumns(
  { values, count, width, gaps }: Rows,
  candidates: readonly number[],
  earlier: number,
  mustStay: (column: number) => boolean,
): readonly number[] {
  if (gaps === 0) return candidates
  const gapsOf = (column: number): number[] => {
    const lacking: number[] = []
    for (let row = 0; row < count; row++) if (Number.isNaN(values[row * width + column])) lacking.push(row)
    return lacking
  }
  const present = candidates
    .map((column) => ({ column, gaps: gapsOf(column) }))
    .filter((each) => earlier > 0 || each.gaps.length < count)
  const kept = keepMostCells(
    present.map((each) => each.gaps),
    new Float64Array(count + 1).fill(1).fill(earlier, count),
    (place) => present[place].gaps.length < count && mustStay(present[place].column),
  )
  return kept.columns.map((place) => present[place].column)
}

/** The rows that have all these columns, each column's samples and held cells, and the rows that lack one. */
function cutBlock(rows: Rows, columns: readonly number[]) {
  const { values, counts, width } = rows
  const lacking: number[] = []
  for (let row = 0; row < rows.count && (rows.gaps > 0 || columns.length === 0); row++) {
    if (columns.length === 0 || columns.some((column) => Number.isNaN(values[row * width + column]))) lacking.push(row)
  }
  const height = rows.count - lacking.length
  const data = zeroedDoubles(height * columns.length)
  const times = zeroedDoubles(height)
  const origins = zeroedDoubles(height * ORIGIN_WIDTH)
  const used = columns.map(() => 0)
  const held = columns.map(() => 0)
  for (let row = 0, passed = 0, to = 0; row < rows.count; row++) {
    if (passed < lacking.length && row === lacking[passed]) {
      passed++
      continue
    }
    for (let j = 0; j < columns.length; j++) {
      const cell = row * width + columns[j]
      data[to++] = values[cell]
      if (counts[cell] > 0) used[j] += counts[cell]
      else if (counts[cell] === HELD) held[j]++
    }
    times[row - passed] = rows.times[row]
    for (let k = 0; k < ORIGIN_WIDTH; k++)
      origins[(row - passed) * ORIGIN_WIDTH + k] = rows.origins[row * ORIGIN_WIDTH + k]
  }
  return { matrix: { rows: height, columns: columns.length, data }, times, origins, used, held, lacking }
}
