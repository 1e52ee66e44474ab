import { UsageError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { uniqueNames } from '../../fields/columns'
import type { SourceColumn, TableOptions } from '../../fields/table'
import type { TextInput } from '../io/encoding'
import { LOOK_AHEAD_BYTES } from '../io/limits'
import { TextCursor } from '../io/text-cursor'
import { isComment, isSignedName, markIn, MissingValues, type DecimalMark } from '../table/cells'
import { rolesOf, type Roles } from '../table/roles'
import { TimeSurvey, type TimeReader } from '../table/time-reader'
import type { Layout } from './layout'
import { Sections } from './sections'
import { SEMICOLON, Splitter } from './splitter'
import { Tally } from './tally'

/** Every cell is looked at until this many have been, and this many rows. */
const [SURVEYED_CELLS, SURVEYED_ROWS] = [20_000, 20]
/** Where a point is nearly sure to be the decimal mark, we look only this far for a sign that it is not. */
const SHORT_LOOK_BYTES = 1 << 20

/** What a delimited file's columns hold. */
export interface Survey {
  readonly columns: readonly SourceColumn[]
  /** By column; null where no number has shown it yet. */
  readonly marks: readonly (DecimalMark | null)[]
  /** By column: the unit that its cells carry, if they do. */
  readonly units: readonly (string | null)[]
  /** By column: whether its words are true and false. */
  readonly booleans: readonly boolean[]
  readonly missing: readonly MissingValues[]
  readonly roles: Roles
  readonly times: TimeReader | null
  readonly notes: readonly string[]
}

export function surveyColumns(
  text: TextInput,
  layout: Layout,
  options: TableOptions,
  missing: MissingValues,
): Promise<Survey> {
  return new Surveyor(text, layout, options, missing).run()
}

/** The mark of a number such as 1,234, when nothing else in its file shows one. @throws UsageError if in real doubt. */
export function assumedMark(text: string, delimiter: number, place: string): DecimalMark {
  if (markIn(text) === '.' && delimiter !== SEMICOLON) return '.'
  const [mark, other] = markIn(text) === '.' ? ['.', ','] : [',', '.']
  throw new UsageError(
    `${place}: ${excerpt(text)} could be a fraction or a number of thousands. Give --decimal ${mark} for a fraction, or --decimal ${other} for thousands.`,
  )
}

class Surveyor {
  private readonly names: readonly string[]
  private readonly tallies: readonly Tally[]
  private readonly roles: Roles
  private readonly sections: Sections
  private readonly times: TimeSurvey | null
  private readonly splitter: Splitter

  constructor(
    private readonly text: TextInput,
    private readonly layout: Layout,
    private readonly options: TableOptions,
    missing: MissingValues,
  ) {
    this.names = uniqueNames(layout.names)
    const columns = this.names.map((name, field): SourceColumn => ({ name, position: field + 1, kind: 'text' }))
    this.splitter = new Splitter(layout.delimiter)
    this.sections = new Sections(text.name, layout, missing)
    const roles = rolesOf(columns, options)
    const markers = new MissingValues(roles.missing)
    this.tallies = this.names.map((name, column) => new Tally(name, markers.forColumn(name), column === roles.value))
    const isSplit = roles.time.length === 1 && roles.time[0] === layout.splitDate
    this.roles = isSplit ? { ...roles, time: [roles.time[0], roles.time[0] + 1] } : roles
    const timeNames = this.roles.time.map((column) => this.names[column])
    this.times = timeNames.length > 0 ? new TimeSurvey(timeNames, options) : null
  }

  async run(): Promise<Survey> {
    const cursor = new TextCursor(this.text.lookAhead(), this.text.name)
    try {
      await cursor.skipTo(this.layout.firstDataLine)
      await this.look(cursor, [...this.names.keys()], Math.max(SURVEYED_ROWS, SURVEYED_CELLS / this.names.length))
      let open = this.openFields(cursor.offset)
      while ((open.length > 0 || this.times?.wantsMore) && (await cursor.fill())) {
        await this.look(cursor, open, Math.max(SURVEYED_ROWS, SURVEYED_CELLS / this.names.length))
        open = this.openFields(cursor.offset)
      }
      return this.conclude(!(await cursor.fill()) && !cursor.cutOff)
    } finally {
      await cursor.close()
    }
  }

  private async look(cursor: TextCursor, columns: readonly number[], rows: number): Promise<void> {
    const { splitter, sections, tallies, roles } = this
    const isWhole = (count: number): boolean => count === sections.width
    for (let row = 0; row < rows && (cursor.hasLine || (await cursor.fill())); row++) {
      const { line } = cursor
      splitter.split(cursor, isWhole)
      if (splitter.unclosed || this.isAside(line)) continue
      // The cells of a row with too many lie in the wrong columns, and the last of a row with too few may be cut.
      if (splitter.text(sections.width) !== '') continue
      const isShort = splitter.count < sections.width - 1 && splitter.count !== this.layout.leastWidth
      const usable = isShort ? splitter.count - 1 : splitter.count
      const cellOf = (column: number): string =>
        sections.fields[column] < usable ? splitter.text(sections.fields[column]) : ''
      for (const column of columns) tallies[column].add(cellOf(column), line)
      const time = roles.time.map(cellOf)
      if (this.times && !tallies[roles.time[0]].missing.has(time[0])) this.times.add(time)
    }
  }

  /** Whether the present line is a comment, a header or the like. */
  private isAside(line: number): boolean {
    const { splitter, layout } = this
    const first = splitter.text(0)
    const startsLikeNumber = (cell: string): boolean => /^[-+\d]/.test(cell)
    if (startsLikeNumber(first)) return false
    const isRow =
      layout.isLabelled && first !== layout.header?.[0] && startsLikeNumber(splitter.text(splitter.count - 1))
    if (!isRow && this.sections.passes(splitter.texts(), line)) return true
    return isComment(first) && !(isSignedName(first) && this.tallies[0].numbers === 0 && splitter.count > 1)
  }

  /** The fields that more rows might tell us something about. */
  private openFields(offset: number): number[] {
    const { tallies, layout } = this
    const fields = offset < LOOK_AHEAD_BYTES ? [...tallies.keys()] : []
    const known = this.marks()
    const doubts = tallies.filter((tally, field) => this.isMeasured(field) && tally.unsure && !known[field])
    const isRealDoubt = layout.delimiter === SEMICOLON || doubts.some(({ unsure }) => unsure?.text.includes(','))
    const seekMark = doubts.length > 0 && (isRealDoubt || offset < SHORT_LOOK_BYTES)
    const lastNamed = layout.header ? layout.names.findLastIndex(Boolean) : Infinity
    return fields.filter((field) => {
      const { count, isNumeric } = tallies[field]
      if (this.roles.labels.includes(field)) return false
      return isNumeric ? seekMark : count < 5 && field <= lastNamed
    })
  }

  private isMeasured(column: number): boolean {
    const { value, labels, named } = this.roles
    const { isNumeric, wordKind } = this.tallies[column]
    // A broken sensor costs a fleet no row, and may be repaired.
    const isWanted = named.includes(column)
      ? wordKind !== 'text'
      : wordKind === 'broken' && this.options.isFleet === true
    return column === value || ((isNumeric || isWanted) && !labels.includes(column))
  }

  /** A column that shows no decimal mark of its own has the one that the others agree on. */
  private marks(): (DecimalMark | null)[] {
    const [points, commas] = ['.', ','].map((mark) =>
      this.tallies.some((tally, column) => tally.mark === mark && this.isMeasured(column)),
    )
    const shared = points === commas ? null : points ? '.' : ','
    return this.tallies.map((tally) => this.options.decimal ?? tally.mark ?? shared)
  }

  private conclude(sawAll: boolean): Survey {
    const { tallies, layout, text, roles } = this
    const notes: string[] = []
    const lastUsed = tallies.findLastIndex((tally, field) => tally.count > 0 || layout.names[field])
    const columns = tallies.map((tally, field): SourceColumn => {
      const column = { name: this.names[field], position: field + 1 }
      if (roles.time.includes(field)) return { ...column, kind: 'time' }
      if (this.isMeasured(field)) return { ...column, kind: 'number', epochUnit: tally.epochUnit }
      if (roles.labels.includes(field)) return { ...column, kind: 'text' }
      if (tally.count > 0) return { ...column, kind: tally.wordKind }
      if (sawAll || field > lastUsed) return { ...column, kind: 'empty' }
      if (field >= layout.leastWidth) return { ...column, kind: 'text' }
      notes.push(`${excerpt(column.name)} has no value near the start of the file, and is taken to hold numbers.`)
      return { ...column, kind: 'number' }
    })
    const marks = this.marks().map((known, field) => {
      const tally = tallies[field]
      if (known || !tally.unsure || !this.isMeasured(field)) return known
      return assumedMark(tally.unsure.text, layout.delimiter, `${text.name}, line ${tally.unsure.line}`)
    })
    if (marks.includes(',')) notes.push(`Numbers have a decimal comma${marks.includes('.') ? ' in some columns' : ''}.`)
    const grouped = tallies.find((tally, field) => tally.unsure && markIn(tally.unsure.text) !== (marks[field] ?? '.'))
    if (grouped?.unsure && grouped.isNumeric) notes.push(`The mark in ${excerpt(grouped.unsure.text)} parts thousands.`)

    const units = tallies.map(({ unit }, field) => (columns[field].kind === 'number' ? unit : null))
    units.forEach((unit, field) => {
      if (unit === null) return
      const name = excerpt(this.names[field])
      notes.push(`${name} is read in ${excerpt(unit)}.`)
      if (tallies[field].bareNumbers === 0) return
      this.options.warn?.(
        `Some numbers in ${name} have no unit, and are taken to be in ${excerpt(unit)} like the others. If they are not, --exclude that column.`,
      )
    })

    const hasDateColumn = tallies.some((tally, field) => tally.dates > 0 && !roles.time.includes(field))
    const times =
      this.times?.reader(text.name, marks[roles.time[0]] ?? '.', hasDateColumn, [...layout.preamble]) ?? null
    if (times) notes.push(times.note)
    const booleans = tallies.map(({ wordKind }, field) => wordKind === 'boolean' && roles.named.includes(field))
    return { columns, marks, units, booleans, missing: tallies.map(({ missing }) => missing), roles, times, notes }
  }
}
