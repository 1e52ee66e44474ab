// A line near the start of a delimited file, and what it looks like.
import type { CellKind } from '../table/cells'
import { isUnit } from '../table/units'

const UNIT = /^(?:[[(].*[\])]|-*|[kmMhcn]?(?:m|s|g|V|A|W|Pa|Hz|N|J|bar)|deg ?[CF]?|[CFK]|rpm|psi|ppm|units?)$|[°%/²³µ^]/
const TYPE = /^(?:date(?:time)?|str(?:ing)?|[BDFILS]|(?:float|u?int)\d*|double|long|bool(?:ean)?)$/
const PROSE = /^(?:the|of|from|by|for|with|and|on|at|data|file|generated|exported|created)$/i

/** A line that is not blank. */
export interface SampleRow {
  readonly line: number
  readonly nextLine: number
  readonly cells: readonly string[]
  readonly kinds: CellKind[]
  /** How many cells are numbers or dates. */
  values: number
  comment: boolean
  readonly raw: string
}

export function isValue(kind: CellKind | undefined): boolean {
  return kind === 'number' || kind === 'date'
}

export function hasValues(row: SampleRow): boolean {
  return row.values > 0 && !row.comment
}

export function usualWidth(rows: readonly SampleRow[], widthOf = (row: SampleRow) => row.cells.length): number {
  const totals = new Map<number, number>()
  let best = 0
  for (const row of rows) {
    const total = (totals.get(widthOf(row)) ?? 0) + row.values
    totals.set(widthOf(row), total)
    if (total >= (totals.get(best) ?? 0)) best = widthOf(row)
  }
  return best
}

/**
 * Which of some successive rows of words names the columns. The names come after any titles and before any
 * units, and are the first row whose cells all differ: a row of groups above them repeats its cells or leaves gaps.
 * Where titles cannot be told by their shape, `preferLast` takes the last row that is not units.
 */
export function namesRow<Row extends SampleRow>(group: readonly Row[], preferLast: boolean): Row {
  const last = group[group.length - 1]
  const fullest = Math.max(...group.map(filled))
  const isTitle = (row: SampleRow): boolean => {
    // A title padded with separators fills only its first cells. Names with gaps may stand above full units.
    const hasGaps = row.cells.slice(0, filled(row)).includes('')
    const isSparse = filled(row) < 0.75 * fullest && !(hasGaps && row === group.at(-2) && isUnits(last))
    const isProse = row.raw.includes(', ') && !last.raw.includes(', ') && !isUnits(last)
    const isSentence = row !== last && row.comment && row.cells.some((cell) => PROSE.test(cell))
    return isSparse || isProse || isSentence || row.cells[0].endsWith(':') || row.kinds.includes('date')
  }
  const names = group.filter((row) => !isTitle(row))
  const used = Math.max(...group.map(usedIn))
  const allDiffer = (row: SampleRow): boolean => new Set(row.cells.slice(0, used)).size === used
  // Names such as V, A and W look like units, so only a row below the first is passed over for that.
  const chosen = preferLast
    ? names.findLast((row) => !isUnits(row))
    : names.find((row, index) => allDiffer(row) && (index === 0 || !isUnitsThroughout(row)))
  return chosen ?? names.at(0) ?? last
}

export function isUnits({ cells }: SampleRow): boolean {
  return cells.filter(isUnitCell).length >= cells.length / 2
}

/** Stricter than `isUnits`, which takes an empty cell for a unit. */
export function isUnitsThroughout(row: SampleRow): boolean {
  return isTypes(row) || 2 * row.cells.filter((cell) => cell !== '' && isUnitCell(cell)).length > filled(row)
}

export function isTypes({ cells }: SampleRow): boolean {
  return cells.every((cell) => TYPE.test(cell))
}

function isUnitCell(cell: string): boolean {
  return UNIT.test(cell) || (cell.length > 1 && isUnit(cell))
}

export function filled({ cells }: SampleRow): number {
  return cells.filter(Boolean).length
}

/** A spreadsheet pads every line with separators, as far as the widest. These are the cells before that. */
export function usedIn({ cells }: SampleRow): number {
  return cells.findLastIndex(Boolean) + 1
}
