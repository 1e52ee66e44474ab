// What a delimited file's columns hold, from as many of its first rows as it takes to tell.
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
import { assumedMark, Column } from './column'
import type { Layout } from './header'
import { Sections } from './sections'
import { SEMICOLON, Splitter } from './splitter'

/** Every cell is looked at until this many have been, and this many rows. */
const [SURVEYED_CELLS, SURVEYED_ROWS] = [20_000, 20]
/** Where a point is nearly sure to be the decimal mark, we look only this far for a sign that it is not. */
const SHORT_LOOK_BYTES = 1 << 20

export interface Survey extends Pick<TablePlan, 'columns' | 'roles' | 'times' | 'notes'> {
  readonly readers: readonly Column[]
}

export async function surveyColumns(text: Source, layout: Layout, options: TableOptions): Promise<Survey> {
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

  /** @returns whether it saw the whole file. */
  const look = async (): Promise<boolean> => {
    const step = Math.max(SURVEYED_ROWS, Math.ceil(SURVEYED_CELLS / names.length))
    const lastNamed = layout.header ? layout.names.findLastIndex(Boolean) : Infinity
    let [rows, cutOff] = [0, false]
    for await (const cursor of linesIn(text, 'look', layout.firstDataLine)) {
      cutOff = cursor.cutOff
      while (cursor.hasLine) {
        lookAtRow(cursor)
        if (++rows % step > 0) continue
        const isRealDoubt = ({ unsure }: Column): boolean =>
          layout.delimiter === SEMICOLON || !!unsure?.text.includes(',')
        const seeksMark = judge().some((reader) => isRealDoubt(reader) || cursor.offset < SHORT_LOOK_BYTES)
        open = readers.flatMap(({ kind, count }, column) => {
          const isOpen = kind === 'number' ? seeksMark : count < 5 && column <= lastNamed
          return isOpen && cursor.offset < LOOK_AHEAD_BYTES && !roles.labels.includes(column) ? column : []
        })
        if (open.length === 0 && !times?.wantsMore) return false
      }
    }
    return !cutOff
  }

  const sawAll = await look()
  for (const reader of judge()) reader.mark = assumedMark(reader.unsure?.text ?? '', layout, reader.unsure?.line ?? 0)
  const notes = describeNumbers(measured(), options)
  const lastUsed = readers.findLastIndex(({ count }, column) => count > 0 || layout.names[column])
  columns = columns.map((column, index) => {
    if (column.kind !== 'empty' || sawAll || index > lastUsed) return column
    if (index >= layout.leastWidth) return { ...column, kind: 'text' }
    notes.push(`${excerpt(column.name)} has no value near the start of the file, and is taken to hold numbers.`)
    return { ...column, kind: 'number' }
  })
  const hasDateColumn = readers.some(({ hasDates }, column) => hasDates && !roles.time.includes(column))
  const preamble = layout.above.map(({ cells }) => cells.join('\n'))
  const timeReader = times?.reader(text.name, readers[roles.time[0]].mark ?? '.', hasDateColumn, preamble) ?? null
  return { columns, roles, readers, notes, times: timeReader }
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
    if (seen.bare === 0) continue
    warn?.(
      `Some numbers in ${excerpt(name)} have no unit, and are taken to be in ${excerpt(unit)} like the others. If they are not, --exclude that column.`,
    )
  }
  return notes
}
