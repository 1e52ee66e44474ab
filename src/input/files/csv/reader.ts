// A delimited file: its layout, then what its columns hold, from as many of its first rows as it takes to tell.
import { excerpt } from '../../../support/text'
import { MissingMarkers } from '../../fields/cells'
import { numberedColumns, uniqueNames } from '../../fields/columns'
import { LOOK_AHEAD_BYTES } from '../../fields/limits'
import type { SourceColumn, TableOptions } from '../../fields/table'
import { markIn } from '../../numbers/written'
import type { Source } from '../io/input'
import { linesIn, type TextCursor } from '../io/text-cursor'
import { isComment } from '../table/cells'
import { Roles } from '../table/roles'
import type { TablePlan } from '../table/rows'
import { TimeSurvey } from '../table/time-reader'
import { Column } from './column'
import { Layout, Sections } from './layout'
import { RowScanner } from './row-scanner'
import { DELIMITERS, sampleFile } from './sample'
import { isValue } from './sample-row'
import { NO_DELIMITER, SEMICOLON, Splitter } from './splitter'

/** Every cell is looked at until this many have been, and this many rows. */
const [SURVEYED_CELLS, SURVEYED_ROWS] = [20_000, 20]
/** Where a point is nearly sure to be the decimal mark, we look only this far for a sign that it is not. */
const SHORT_LOOK_BYTES = 1 << 20

export async function openDelimited(text: Source, options: TableOptions): Promise<TablePlan> {
  const layout = new Layout(await sampleFile(text, options), text.name, options.header)
  const notes = [...text.notes, ...describeLayout(layout, options)]
  const names = uniqueNames(layout.names)
  const roles = new Roles(numberedColumns(names, 'text'), options)
  if (roles.time.length === 1 && roles.time[0] === layout.splitDate) roles.time.push(layout.splitDate + 1)
  const readers = names.map((name, column) => new Column(name, new MissingMarkers(roles, name), column === roles.value))
  const times = roles.time.length > 0 ? new TimeSurvey(roles) : null
  const [splitter, sections] = [new Splitter(layout.delimiter), new Sections(layout, roles)]
  let open = readers.map((_, column) => column)
  let columns: SourceColumn[] = []
  const measured = (): Column[] => readers.filter((_, column) => columns[column].kind === 'number')

  const lookAtRow = (cursor: TextCursor): void => {
    const { line } = cursor
    splitter.split(cursor, (count) => count === sections.width)
    const [{ count }, first] = [splitter, splitter.text(0)]
    // Most lines show that they are rows without text being made of every cell.
    const isPlain =
      !isComment(first) &&
      first !== layout.header?.cells[0] &&
      /^[-+\d]/.test(layout.isLabelled ? splitter.text(count - 1) : first)
    if (splitter.unclosed || (!isPlain && sections.passes(splitter.texts(), line))) return
    // The cells of a row with too many lie in the wrong columns, and the last of a row with too few may be cut.
    if (splitter.text(sections.width) !== '') return
    const usable = count < sections.width - 1 && count !== layout.leastWidth ? count - 1 : count
    const cellOf = (column: number): string =>
      sections.fields[column] < usable ? splitter.text(sections.fields[column]) : ''
    for (const column of open) readers[column].add(cellOf(column), line)
    if (times && !readers[roles.time[0]].missing.hasText(cellOf(roles.time[0]))) times.add(roles.time.map(cellOf))
  }

  /** Settles what the rows so far have shown. @returns the columns with a number whose mark is still in doubt. */
  const judge = (): Column[] => {
    const fields = readers.map(({ name, kind, epochUnit }, index) => ({ name, position: index + 1, kind, epochUnit }))
    columns = roles.columns(fields)
    // A column that shows no decimal mark of its own has the one that the others agree on.
    const shown = [...new Set(measured().flatMap(({ shownMark }) => shownMark ?? []))]
    for (const reader of readers)
      reader.mark = options.decimal ?? reader.shownMark ?? (shown.length === 1 ? shown[0] : null)
    return measured().filter(({ unsure, mark }) => unsure && !mark)
  }

  const isRealDoubt = ({ unsure }: Column): boolean => layout.delimiter === SEMICOLON || !!unsure?.text.includes(',')
  const step = Math.max(SURVEYED_ROWS, Math.ceil(SURVEYED_CELLS / names.length))
  const lastNamed = layout.header ? layout.names.findLastIndex(Boolean) : Infinity
  let [seen, sawAll] = [0, false]
  looking: for await (const cursor of linesIn(text, 'look', layout.firstDataLine)) {
    while (cursor.hasLine) {
      lookAtRow(cursor)
      if (++seen % step > 0) continue
      const seeksMark = judge().some((reader) => isRealDoubt(reader) || cursor.offset < SHORT_LOOK_BYTES)
      open = readers.flatMap(({ kind, count }, column) => {
        const isOpen = kind === 'number' ? seeksMark : count < 5 && column <= lastNamed
        return isOpen && cursor.offset < LOOK_AHEAD_BYTES && !roles.labels.includes(column) ? column : []
      })
      if (open.length === 0 && !times?.wantsMore) break looking
    }
    sawAll = cursor.ended
  }

  for (const reader of judge()) reader.mark = reader.unsure ? layout.assumedMark(reader.unsure) : null
  notes.push(...describeNumbers(measured(), options))
  const lastUsed = readers.findLastIndex(({ count }, column) => count > 0 || layout.names[column])
  columns = columns.map((column, index) => {
    if (column.kind !== 'empty' || sawAll || index > lastUsed) return column
    if (index >= layout.leastWidth) return { ...column, kind: 'text' }
    notes.push(`${excerpt(column.name)} has no value near the start of the file, and is taken to hold numbers.`)
    return { ...column, kind: 'number' }
  })
  const hasDateColumn = readers.some(({ hasDates }, column) => hasDates && !roles.time.includes(column))
  const preamble = layout.above.map(({ cells }) => cells.join('\n'))
  const scanner = new RowScanner(layout, { columns, roles, readers })
  return {
    columns,
    roles,
    notes,
    unit: 'line',
    times: times?.reader(text.name, readers[roles.time[0]].mark ?? '.', hasDateColumn, preamble) ?? null,
    cellAt: (column) => scanner.cellAt(column),
    numberAt: (column) => scanner.numberAt(column),
    read: (rows) => rows.fillFrom(linesIn(text, 'read', layout.firstDataLine), (cursor) => scanner.scan(cursor, rows)),
  }
}

/** Says what was found, and warns of numbers that it passes over. */
function describeLayout(layout: Layout, { warn }: TableOptions): string[] {
  const { file, delimiter, above, header, names, firstDataLine } = layout
  const passed = above.filter((row) => row !== header)
  const lost = passed.filter((row) => !row.comment && isValue(row.kinds[0]) && row.values > 1)
  const where = `${lost.length === 1 ? '' : `${lost.length} lines from `}line ${lost.at(0)?.line ?? 0}`
  const remedy = 'If they are data, split the file or check --header and --no-header.'
  if (lost.length > 0)
    warn?.(`${file}: numbers on ${where} stand above the table that is read, and are passed over. ${remedy}`)
  const name = [...DELIMITERS].find(([, byte]) => byte === delimiter)?.[0]
  const marks = name ? `${name}s` : excerpt(String.fromCharCode(delimiter))
  const lines = passed.length > 4 ? `${passed.length} lines` : `line ${passed.map((row) => row.line).join(', line ')}`
  const notes = [`The file is text${delimiter === NO_DELIMITER ? ' with one column' : `, separated by ${marks}`}.`]
  notes.push(header ? `Line ${header.line} names the columns.` : 'There is no header: the columns are c1, c2, …')
  if (passed.length > 0)
    notes.push(`The data starts at line ${firstDataLine}; passed over as titles, comments or units: ${lines}.`)
  if (header?.cells[0] && !names[0])
    notes.push('The header is one name short, so the first column is taken for row labels, as R writes them.')
  return notes
}

function describeNumbers(readers: readonly Column[], { warn }: TableOptions): string[] {
  const notes: string[] = []
  const marks = readers.map(({ mark }) => mark)
  if (marks.includes(',')) notes.push(`Numbers have a decimal comma${marks.includes('.') ? ' in some columns' : ''}.`)
  const grouped = readers.find(({ unsure, mark }) => unsure && markIn(unsure.text) !== mark)?.unsure
  if (grouped) notes.push(`The mark in ${excerpt(grouped.text)} parts thousands.`)
  for (const { name, unit, seen } of readers) {
    if (unit === null) continue
    notes.push(`${excerpt(name)} is read in ${excerpt(unit)}.`)
    const guess = `have no unit, and are taken to be in ${excerpt(unit)} like the others`
    if (seen.bare > 0) warn?.(`Some numbers in ${excerpt(name)} ${guess}. If they are not, --exclude that column.`)
  }
  return notes
}
