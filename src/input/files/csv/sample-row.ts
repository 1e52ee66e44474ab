// The lines near the start of a delimited file: what each looks like, and which are the rows of its first table.
import type { MissingMarkers } from '../../fields/cells'
import { type CellKind, isUnit, kindOf, withoutCommentSign } from '../table/cells'

const UNIT = /^(?:[[(].*[\])]|-*|[kmMhcn]?(?:m|s|g|V|A|W|Pa|Hz|N|J|bar)|deg ?[CF]?|[CFK]|rpm|psi|ppm|units?)$|[°%/²³µ^]/
const TYPE = /^(?:date(?:time)?|str(?:ing)?|[BDFILS]|(?:float|u?int)\d*|double|long|bool(?:ean)?)$/
const PROSE = /^(?:the|of|from|by|for|with|and|on|at|data|file|generated|exported|created)$/i
/** A header's first row comes within this many lines of it. */
const HEADER_REACH = 4
/** So few rows of numbers above a full header are settings, and no data. */
const MOST_NUMERIC_SETTINGS = 5

interface Shape {
  readonly cells: readonly string[]
  readonly kinds: CellKind[]
  /** How many cells are numbers or dates, and how many are not empty. */
  values: number
  readonly filled: number
  /** A spreadsheet pads every line with separators, as far as the widest. These are the cells before that. */
  readonly used: number
}

/** A line that is not blank. */
export type SampleRow = Shape & {
  readonly line: number
  readonly nextLine: number
  readonly raw: string
  comment: boolean
}
/** Rows with values, and the words of the headers between them and the rows before. */
type Section = { readonly names: Set<string>; readonly rows: SampleRow[] }

export function shapeOf(cells: readonly string[], missing: MissingMarkers): Shape {
  const kinds = cells.map((cell) => kindOf(cell, missing))
  const [values, filled] = [kinds.filter(isValue).length, cells.filter(Boolean).length]
  return { cells, kinds, values, filled, used: cells.findLastIndex(Boolean) + 1 }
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
  const fullest = Math.max(...group.map(({ filled }) => filled))
  const isTitle = (row: SampleRow): boolean => {
    // A title padded with separators fills only its first cells. Names with gaps may stand above full units.
    const hasGaps = row.cells.slice(0, row.filled).includes('')
    const isSparse = row.filled < 0.75 * fullest && !(hasGaps && row === group.at(-2) && isUnits(last))
    const isProse = row.raw.includes(', ') && !last.raw.includes(', ') && !isUnits(last)
    const isSentence = row !== last && row.comment && row.cells.some((cell) => PROSE.test(cell))
    return isSparse || isProse || isSentence || row.cells[0].endsWith(':') || row.kinds.includes('date')
  }
  const names = group.filter((row) => !isTitle(row))
  const used = Math.max(...group.map((row) => row.used))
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
function isUnitsThroughout(row: SampleRow): boolean {
  return isTypes(row) || 2 * row.cells.filter((cell) => cell !== '' && isUnitCell(cell)).length > row.filled
}

export function isTypes({ cells }: SampleRow): boolean {
  return cells.every((cell) => TYPE.test(cell))
}

function isUnitCell(cell: string): boolean {
  return UNIT.test(cell) || (cell.length > 1 && isUnit(cell))
}

/** Its rows with values, and the line of the last such row above them. */
type FirstTable = { table: SampleRow[]; afterLine: number }

export function firstTable(all: readonly SampleRow[], spaced: boolean, hasHeader: boolean | undefined): FirstTable {
  const sections = sectionsOf(all, spaced)
  if (sections[0].rows.length === 0) return { table: [], afterLine: 0 }
  const startsWithWord = ({ rows }: Section): boolean => rows[0].kinds[0] === 'text'
  const size = ({ rows }: Section): number => rows.reduce((sum, { values }) => sum + values, 0)
  const lastOfData = sections.findLastIndex((section) => !startsWithWord(section) && section.rows.length > 1)
  const largest = sections
    .filter((section, index) => index >= lastOfData || !areSettings(section))
    .reduce((most, next) => (size(next) > size(most) ? next : most))
  const words = ({ rows }: Section): number =>
    Math.min(...rows.map(({ kinds }) => kinds.filter((kind) => kind === 'text').length))
  const widthOf = ({ rows }: Section): number => usualWidth(rows, ({ used }) => used)

  // The largest section may only go on from an earlier one, under a second header.
  const index = sections.findIndex((section) => {
    const { names, rows } = section
    const shared = [...names].filter((name) => largest.names.has(name)).length
    const isAlike = shared > 0 && (words(largest) === 0 || 2 * shared >= Math.min(names.size, largest.names.size))
    // Settings for each channel may have the same names as the data, but start with a word.
    if (section === largest || (isAlike && words(section) <= words(largest))) return true
    const areFew = rows.length <= MOST_NUMERIC_SETTINGS && 2 * rows.length < largest.rows.length && hasHeader !== false
    const isPreamble =
      (areSettings(section) && (names.size === 0 || !areSettings(largest))) ||
      (areFew && (names.size === 0 || areApart(all.slice(all.indexOf(rows[0]), all.indexOf(largest.rows[0])))))
    return !isPreamble && words(section) === words(largest) && widthOf(section) === widthOf(largest)
  })
  // A file of several segments repeats its settings, with other values.
  const above = sections.slice(0, index).flatMap(({ rows }) => rows)
  const labels = new Set(startsWithWord(sections[index]) ? [] : above.map(({ cells }) => cells[0]))
  const table = sections[index].rows.filter(({ cells, kinds }) => kinds[0] !== 'text' || !labels.has(cells[0]))
  return { table, afterLine: above.at(-1)?.line ?? 0 }
}

function sectionsOf(rows: readonly SampleRow[], spaced: boolean): Section[] {
  const sections: Section[] = [{ names: new Set(), rows: [] }]
  for (const [index, row] of rows.entries()) {
    if (hasValues(row)) sections[sections.length - 1].rows.push(row)
    const first =
      row.values === 0 && !isUnitsThroughout(row) && rows.slice(index + 1, index + 1 + HEADER_REACH).find(hasValues)
    if (!first || row.kinds.filter((kind) => kind === 'text').length < 2) continue
    const names = withoutCommentSign(row.cells, spaced).map((name) => name.toLowerCase())
    // Any remark has words, so it must have just one for each field.
    if (new Set(names).size < first.filled || ((row.comment || spaced) && names.length !== first.cells.length)) continue
    if (sections[sections.length - 1].rows.length > 0) sections.push({ names: new Set(), rows: [] })
    for (const name of names.filter(Boolean)) sections[sections.length - 1].names.add(name)
  }
  return sections
}

/** Whether a blank line comes among these, and a line of words that is no remark. A site's position may be set off so. */
function areApart(rows: readonly SampleRow[]): boolean {
  const hasGap = rows.slice(1).some((row, index) => row.line > rows[index].nextLine)
  return hasGap && rows.some((row) => row.values === 0 && !row.comment)
}

/** Lines such as "Rate,100" each start with a word, and mostly with one of their own. */
function areSettings({ rows }: Section): boolean {
  const labels = new Set(rows.map(({ cells }) => cells[0]))
  return rows.every(({ kinds }) => kinds[0] === 'text') && labels.size >= 0.75 * rows.length
}
