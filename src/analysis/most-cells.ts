// The one rule for rows that differ in their columns: keep the most cells.
import type { Matrix } from '../kernels/matrix'
import { range, sumOver } from './dense'

export interface Kept<Column> {
  readonly columns: Column[]
  /** How many rows have all of those. */
  readonly rows: number
}

/** Columns with the same gaps, which stay or go together. */
interface Bundle {
  readonly columns: number[]
  readonly gaps: readonly number[]
  kept: boolean
}

/**
 * `weights` has the number of rows in each group, and `gaps` has for each column the groups that lack it, in order.
 * It repeatedly drops the columns whose going gains most, and takes the step at which rows × columns was largest.
 * A tie keeps the columns.
 */
export function keepMostCells(
  gaps: readonly (readonly number[])[],
  weights: ArrayLike<number>,
  mustStay: (column: number) => boolean = () => false,
): Kept<number> {
  const lacking = new Int32Array(weights.length)
  const byGaps = new Map<string, Bundle>()
  gaps.forEach((groups, column) => {
    if (groups.length === 0) return
    const key = mustStay(column) ? null : groups.join()
    const bundle = key === null ? undefined : byGaps.get(key)
    if (bundle) return void bundle.columns.push(column)
    if (key !== null) byGaps.set(key, { columns: [column], gaps: groups, kept: true })
    for (const group of groups) lacking[group]++
  })
  const weightOf = (groups: readonly number[]): number => sumOver(groups.length, (i) => weights[groups[i]])
  // Where no single step gains, the emptiest columns go first.
  const bundles = [...byGaps.values()].sort((a, b) => weightOf(b.gaps) - weightOf(a.gaps))
  const allRows = sumOver(weights.length, (group) => weights[group])
  let rows = sumOver(weights.length, (group) => (lacking[group] === 0 ? weights[group] : 0))
  let width = gaps.length

  function sizeIfToggled({ columns, gaps: groups, kept }: Bundle): [rows: number, width: number] {
    let changed = 0
    for (const group of groups) if (lacking[group] === Number(kept)) changed += weights[group]
    return kept ? [rows + changed, width - columns.length] : [rows - changed, width + columns.length]
  }
  function cellsIfToggled(bundle: Bundle): number {
    const size = sizeIfToggled(bundle)
    return size[0] * size[1]
  }
  function toggle(bundle: Bundle): void {
    ;[rows, width] = sizeIfToggled(bundle)
    for (const group of bundle.gaps) lacking[group] += bundle.kept ? -1 : 1
    bundle.kept = !bundle.kept
  }

  const dropped: Bundle[] = []
  let best = { steps: 0, cells: rows * width }
  for (const left = [...bundles]; left.length > 0 && allRows * (width - 1) > best.cells;) {
    const cells = left.map(cellsIfToggled)
    const [next] = left.splice(cells.indexOf(Math.max(...cells)), 1)
    toggle(next)
    dropped.push(next)
    if (rows * width > best.cells) best = { steps: dropped.length, cells: rows * width }
  }
  dropped.slice(best.steps).forEach(toggle)
  // An early step may have dropped a column that costs little once the emptier ones are gone.
  const gains = (bundle: Bundle): boolean => cellsIfToggled(bundle) >= rows * width + Number(bundle.kept)
  for (let next = bundles.findLast(gains); next; next = bundles.findLast(gains)) toggle(next)

  const gone = new Set(bundles.flatMap(({ columns, kept }) => (kept ? [] : columns)))
  return { columns: range(gaps.length).filter((column) => !gone.has(column)), rows }
}

/** The rule for single rows, in which a gap is NaN. */
export function columnsOfRows({ rows, columns, data }: Matrix, mustStay?: (column: number) => boolean): Kept<number> {
  const gaps = range(columns).map((): number[] => [])
  for (let i = 0, cell = 0; i < rows; i++) {
    for (let j = 0; j < columns; j++) if (Number.isNaN(data[cell++])) gaps[j].push(i)
  }
  return keepMostCells(gaps, new Uint8Array(rows).fill(1), mustStay)
}

/** The rule for parts, each of which is kept whole or not at all. It chooses `among` these, in their order. */
export function columnsOfParts(
  parts: readonly { readonly rows: number; readonly columns: readonly string[] }[],
  mustStay: readonly string[] = [],
  among: readonly string[] = [...new Set(parts.flatMap(({ columns }) => columns))],
): Kept<string> {
  const sets = parts.map(({ columns }) => new Set(columns))
  const gaps = among.map((name) => range(parts.length).filter((part) => !sets[part].has(name)))
  const weights = parts.map(({ rows }) => rows)
  const { columns, rows } = keepMostCells(gaps, weights, (column) => mustStay.includes(among[column]))
  return { columns: columns.map((column) => among[column]), rows }
}
