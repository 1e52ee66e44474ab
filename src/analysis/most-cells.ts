// The one rule for rows that differ in their columns: keep the most cells.
import type { Matrix } from '../kernels/matrix'
import { groupBy } from '../support/groups'
import { range, sumOver } from './dense'

export interface Kept<Column> {
  readonly columns: Column[]
  /** How many rows have all of those. */
  readonly rows: number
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
  // For each group, how many of the kept columns it lacks.
  const lacking = new Int32Array(weights.length)
  for (const groups of gaps) for (const group of groups) lacking[group]++
  const allRows = sumOver(weights.length, (group) => weights[group])
  let size = { rows: sumOver(weights.length, (group) => (lacking[group] ? 0 : weights[group])), width: gaps.length }
  const cellsOf = ({ rows, width }: typeof size): number => rows * width

  // Columns with the same gaps are a bundle, which stays or goes whole. Where no step gains, the emptiest goes first.
  const free = range(gaps.length).filter((column) => gaps[column].length > 0 && !mustStay(column))
  const alike = [...groupBy(free, (column) => gaps[column].join()).values()]
  const bundles = alike.map((columns) => ({ columns, groups: gaps[columns[0]], kept: true }))
  type Bundle = (typeof bundles)[number]
  const emptiness = ({ groups }: Bundle): number => sumOver(groups.length, (i) => weights[groups[i]])
  bundles.sort((a, b) => emptiness(b) - emptiness(a))

  function sizeIfToggled({ columns: { length }, groups, kept }: Bundle): typeof size {
    let { rows } = size
    for (const group of groups) if (lacking[group] === (kept ? length : 0)) rows += weights[group] * (kept ? 1 : -1)
    return { rows, width: size.width + (kept ? -length : length) }
  }
  function toggle(bundle: Bundle): void {
    const before = size.width
    size = sizeIfToggled(bundle)
    for (const group of bundle.groups) lacking[group] += size.width - before
    bundle.kept = !bundle.kept
  }

  const dropped: Bundle[] = []
  let best = { steps: 0, cells: cellsOf(size) }
  for (const left = [...bundles]; left.length > 0 && allRows * (size.width - 1) > best.cells;) {
    const cells = left.map(sizeIfToggled).map(cellsOf)
    const [next] = left.splice(cells.indexOf(Math.max(...cells)), 1)
    toggle(next)
    dropped.push(next)
    if (cellsOf(size) > best.cells) best = { steps: dropped.length, cells: cellsOf(size) }
  }
  dropped.slice(best.steps).forEach(toggle)
  // An early step may have dropped a column that costs little once the emptier ones are gone.
  const gains = (bundle: Bundle): boolean => cellsOf(sizeIfToggled(bundle)) >= cellsOf(size) + Number(bundle.kept)
  for (let next = bundles.findLast(gains); next; next = bundles.findLast(gains)) toggle(next)

  const gone = new Set(bundles.flatMap(({ columns, kept }) => (kept ? [] : columns)))
  return { columns: range(gaps.length).filter((column) => !gone.has(column)), rows: size.rows }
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
