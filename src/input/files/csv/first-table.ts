// Which of a file's first lines belong to its first table of data: not the settings above it, nor a second table.
import { withoutCommentSign } from '../table/cells'
import { isSameKind, isUnit, quantityIn } from '../table/units'
import { filled, isUnits } from './names-row'
import type { SampleRow } from './sample-row'

/** A header's first row comes within this many lines of it. */
const HEADER_REACH = 4
const MOST_HEADERS = 20
const ROWS_SHOWING_UNITS = 20

/** Takes "63 %" for a number where most of its column is like it. Above plain numbers, "63 Hz" is a name. */
export function withQuantities(rows: readonly SampleRow[]): readonly SampleRow[] {
  const unitAt = ({ cells, kinds }: SampleRow, field: number): string | undefined =>
    kinds[field] === 'text' ? quantityIn(cells[field])?.unit : undefined
  const later = rows
    .filter((row) => !row.comment)
    .slice(1)
    .slice(-ROWS_SHOWING_UNITS)
  const units = (later.at(later.length >> 1)?.cells ?? []).map((_, field) => {
    const found = later.map((row) => unitAt(row, field)).filter((unit) => unit !== undefined && isUnit(unit))
    const written = later.filter(({ cells }) => /[1-9]/.test(cells.at(field) ?? ''))
    return 2 * found.length > written.length ? found[0] : undefined
  })
  if (!units.some(Boolean)) return rows
  return rows.map((row) => {
    const isQuantity = (field: number): boolean => {
      const [own, usual] = [unitAt(row, field), units[field]]
      return own !== undefined && usual !== undefined && isSameKind(own, usual)
    }
    const kinds = row.kinds.map((kind, field) => (isQuantity(field) ? 'number' : kind))
    return { ...row, kinds, values: row.values + kinds.filter((kind, field) => kind !== row.kinds[field]).length }
  })
}

/** Marks lines such as "Samples,200,200" as comments, where a header parts them from rows that start with no word. */
export function withoutSettings(rows: readonly SampleRow[]): readonly SampleRow[] {
  const hasValues = (row: SampleRow): boolean => row.values > 0 && !row.comment
  const startsWithWord = (row: SampleRow): boolean => row.kinds[0] === 'text'
  const first = rows.findIndex((row) => hasValues(row) && !startsWithWord(row))
  const last = rows.slice(0, Math.max(0, first)).findLastIndex(hasValues)
  if (last < 0) return rows
  // A file of several segments repeats its settings, with other values.
  const labels = new Set(
    rows
      .slice(0, last + 1)
      .filter(hasValues)
      .map(({ cells }) => cells[0]),
  )
  const isSetting = (row: SampleRow): boolean => labels.has(row.cells[0])
  const data = rows.slice(first).filter((row) => hasValues(row) && !isSetting(row))
  const isNames = (row: SampleRow): boolean =>
    !isUnits(row) && new Set(row.cells.filter(Boolean)).size >= Math.max(2, filled(rows[first]))
  const isParted = rows.slice(last + 1, first).some(isNames)
  if (!isParted || data.length < 2 || 2 * data.filter(startsWithWord).length > data.length) return rows
  return rows.map((row) => (row.values > 0 && isSetting(row) ? { ...row, comment: true } : row))
}

/** The rows above the first header that shares names with an earlier one, and heads rows of the same sort. */
export function beforeSecondHeader(rows: readonly SampleRow[], spaced: boolean): readonly SampleRow[] {
  const headers: { key: string; names: ReadonlySet<string>; words: number; firstRow: number }[] = []
  for (const [index, row] of rows.entries()) {
    if (row.values > 0 || filled(row) < 2) continue
    const cells = withoutCommentSign(row.cells, spaced)
    const below = rows.slice(index + 1, index + 1 + HEADER_REACH)
    const first = below.find(({ values, comment }) => values > 0 && !comment)
    if (first?.cells.length !== cells.length) continue
    const names = cells.filter(Boolean).map((name) => name.toLowerCase())
    if (new Set(names).size < names.length && spaced) continue
    const words = first.kinds.filter((kind) => kind === 'text').length
    const follows = (earlier: (typeof headers)[number]): boolean => {
      const shared = names.filter((name) => earlier.names.has(name)).length
      const isHalf = 2 * shared >= Math.min(names.length, earlier.names.size)
      // Above the data, settings for each channel may have the same names, but start with a word.
      const isAlike = earlier.words <= words && (isHalf || (shared > 0 && words === 0))
      return earlier.firstRow < row.line && isAlike && names.join() !== earlier.key
    }
    if (headers.some(follows)) return rows.slice(0, index)
    if (headers.length < MOST_HEADERS)
      headers.push({ key: names.join(), names: new Set(names), words, firstRow: first.line })
  }
  return rows
}
