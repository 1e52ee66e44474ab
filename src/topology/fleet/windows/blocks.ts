// From built rows, which may have gaps, to a block that has none.
import { keepMostCells } from '../../../analysis/most-cells'
import { zeroedDoubles } from '../../../kernels/small-arrays'
import { type DeviceQRows, ORIGIN_WIDTH } from '../../../serde/records/fleet'
import { HELD, type Rows, UNRIPE } from '../rows/rows'

/** Successive rows of one device's pane. */
export interface Block extends Omit<DeviceQRows, 'input'> {
  readonly columns: readonly string[]
}

export interface Cut extends Pick<Block, 'matrix' | 'times' | 'origins'> {
  /** For each column, its samples and its held cells. */
  readonly used: number[]
  readonly held: number[]
  /** The rows that lack one of the columns. */
  readonly lacking: number[]
}

export function hasSamples({ counts, count, width }: Rows, column: number): boolean {
  for (let cell = column; cell < count * width; cell += width)
    if (counts[cell] > 0 || counts[cell] === UNRIPE) return true
  return false
}

/** Those among `candidates` that keep the most cells, together with `earlier` rows that have them all. */
export function chooseColumns(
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

/** The rows that have all these columns. */
export function cutBlock(rows: Rows, columns: readonly number[]): Cut {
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
