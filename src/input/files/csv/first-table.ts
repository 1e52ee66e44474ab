// Which of a file's first lines are the rows of its first table: not the settings above it, nor a second table.
import { withoutCommentSign } from '../table/cells'
import { filled, hasValues, isUnitsThroughout, type SampleRow, usedIn, usualWidth } from './sample-row'

/** A header's first row comes within this many lines of it. */
const HEADER_REACH = 4
/** So few rows of numbers above a full header are settings, and no data. */
const MOST_NUMERIC_SETTINGS = 5

/** Rows with values, and the words of the headers between them and the rows before. */
interface Section {
  readonly names: Set<string>
  readonly rows: SampleRow[]
}

/** The rows with values, and the line of the last such row above them. */
export function firstTable(
  all: readonly SampleRow[],
  spaced: boolean,
  hasHeader: boolean | undefined,
): { table: SampleRow[]; afterLine: number } {
  const sections = sectionsOf(all, spaced)
  if (sections[0].rows.length === 0) return { table: [], afterLine: 0 }
  const size = ({ rows }: Section): number => rows.reduce((sum, { values }) => sum + values, 0)
  const lastOfData = sections.findLastIndex((section) => !startsWithWord(section) && section.rows.length > 1)
  const largest = sections
    .filter((section, index) => index >= lastOfData || !areSettings(section))
    .reduce((most, next) => (size(next) > size(most) ? next : most))
  const words = ({ rows }: Section): number =>
    Math.min(...rows.map(({ kinds }) => kinds.filter((kind) => kind === 'text').length))

  // The largest section may only go on from an earlier one, under a second header.
  const index = sections.findIndex((section) => {
    const { names, rows } = section
    const shared = [...names].filter((name) => largest.names.has(name)).length
    const isAlike = shared > 0 && (words(largest) === 0 || 2 * shared >= Math.min(names.size, largest.names.size))
    // Settings for each channel may have the same names as the data, but start with a word.
    if (section === largest || (isAlike && words(section) <= words(largest))) return true
    const areFew = rows.length <= MOST_NUMERIC_SETTINGS && 2 * rows.length < largest.rows.length && hasHeader !== false
    const isPreamble =
      (areSettings(section) && (names.size === 0 || !areSettings(largest))) || (names.size === 0 && areFew)
    return (
      !isPreamble && words(section) === words(largest) && usualWidth(rows, usedIn) === usualWidth(largest.rows, usedIn)
    )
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
    if (new Set(names).size < filled(first) || ((row.comment || spaced) && names.length !== first.cells.length))
      continue
    if (sections[sections.length - 1].rows.length > 0) sections.push({ names: new Set(), rows: [] })
    for (const name of names.filter(Boolean)) sections[sections.length - 1].names.add(name)
  }
  return sections
}

function startsWithWord({ rows }: Section): boolean {
  return rows[0].kinds[0] === 'text'
}

/** Lines such as "Rate,100" each start with a word, and mostly with one of their own. */
function areSettings({ rows }: Section): boolean {
  const labels = new Set(rows.map(({ cells }) => cells[0]))
  return rows.every(({ kinds }) => kinds[0] === 'text') && labels.size >= 0.75 * rows.length
}
