// Tells titles, names and units from data. It fails rather than take a bad row for a header, or a header for a row.
import { refuse } from '../../../support/errors'
import { excerpt, excerpts } from '../../../support/text'
import { MissingMarkers, USUAL_MARKERS } from '../../fields/cells'
import { uniqueNames } from '../../fields/columns'
import { MAX_NAME_LENGTH } from '../../fields/limits'
import { parseTimeOfDay } from '../../fields/time'
import { markShownBy } from '../../numbers/written'
import { type CellKind, isBlank, isComment, isSignedName, isSpreadsheetError, kindOf } from '../table/cells'
import { quantityIn, withoutCommentSign } from '../table/cells'
import type { Roles } from '../table/roles'
import type { Sample } from './sample'
import { hasValues, isTypes, isUnits, isValue, namesRow, type SampleRow, shapeOf } from './sample-row'
import { NO_DELIMITER, SEMICOLON, SPACE } from './splitter'

/** The names of last columns that only some rows reach. */
const OPTIONAL_COLUMN = /^$|comment|note|remark|annotation|event|marker|coupler|button|connected|stopped|end of file/i

const keyOf = (cells: readonly string[]): string => cells.join('\n').trim()

/** A line as the names that it would give. `splitDate` is a date whose time of day, after a space, has become a field. */
type Names = SampleRow & { readonly splitDate?: number }

/** How a delimited file is laid out, before anything is known of its columns' contents. */
export class Layout {
  readonly delimiter = this.sample.delimiter
  private readonly spaced = this.delimiter === SPACE || this.delimiter === NO_DELIMITER
  private readonly width = this.sample.width
  private readonly full = this.sample.table.filter((row) => row.cells.length === this.width)
  /** The first rows may be the very titles and names that we are looking for. */
  private readonly body = this.full.slice(Math.floor(this.full.length / 3) || Math.min(1, this.full.length - 1))
  /** What each field mostly holds. */
  private readonly profile = Array.from({ length: this.width }, (_, field): CellKind => {
    const count = (kind: string): number => this.body.filter((row) => row.kinds[field] === kind).length
    const [numbers, dates, texts] = [count('number'), count('date'), count('text')]
    return texts > numbers + dates ? 'text' : dates > numbers ? 'date' : numbers > 0 ? 'number' : 'blank'
  })
  /** The fields up to the last that holds anything. */
  private readonly used = this.profile.findLastIndex((kind) => kind !== 'blank') + 1
  private readonly found = this.search()

  readonly firstDataLine = this.found.line
  /** The lines above the data, of which the header is one if there is any. */
  readonly above = this.sample.rows.filter((row) => row.line < this.firstDataLine)
  readonly header = this.sample.rows.find((row) => row.line === this.found.header?.line)
  readonly splitDate = this.found.header?.splitDate
  /** One for each field, empty where the file gives none. */
  readonly names = Array.from({ length: this.found.width ?? this.width }, (_, field) =>
    (this.found.header?.cells[field] ?? '').slice(0, MAX_NAME_LENGTH).replace(/\s*[\r\n]\s*/g, ' '),
  )
  /** Whether rows start with a word, such as a device's name. */
  readonly isLabelled = this.profile[0] === 'text'
  /** Whether rows start with a date or time in digits, so that one which starts with a word is something else. */
  readonly startsWithDate =
    this.profile[0] === 'date' && !this.body.some(({ cells }) => /^\p{L}{3}.*\d/u.test(cells[0]))
  /** The fields that every sound row has. Names beyond these are of notes that only some rows carry. */
  readonly leastWidth: number

  constructor(
    private readonly sample: Sample,
    readonly file: string,
    private readonly hasHeader: boolean | undefined,
  ) {
    const needed = this.names.findLastIndex((name) => !OPTIONAL_COLUMN.test(name)) + 1
    const short = sample.table.filter(({ cells }) => cells.length >= needed && cells.length < this.width)
    // A row or two that are short were cut.
    this.leastWidth = needed > 0 && 4 * short.length > sample.table.length ? needed : this.width
  }

  /** The mark of a number such as 1,234, when nothing else in the file shows one. @throws UsageError if in real doubt. */
  assumedMark({ text, line }: { text: string; line: number }): '.' {
    const [mark, other] = text.includes(',') ? [',', '.'] : ['.', ',']
    const remedy = `Give --decimal ${mark} for a fraction, or --decimal ${other} for thousands.`
    const doubt = `${this.file}, line ${line}: ${excerpt(text)} could be a fraction or a number of thousands. ${remedy}`
    refuse(mark === ',' || this.delimiter === SEMICOLON, doubt)
    return '.'
  }

  /** The first line of data, and any header, with the number of its fields if that is not the rows'. */
  private search(): { line: number; header?: Names; width?: number } {
    const [{ rows: all, lines: rows, table }, { file, hasHeader }] = [this.sample, this]
    const sure = rows.indexOf(table.find((row) => this.isClean(row)) ?? this.body[0])
    let start = sure
    while (start > 0 && this.joinsData(rows[start - 1], rows[start])) start--
    const [first, before] = [rows[start], start > 0 ? rows[start - 1] : undefined]
    if (hasHeader === false)
      return { line: before && this.fits(before) && before.nextLine === first.line ? before.line : first.line }

    const above = all.filter((row) => row.line < first.line)
    const comments = above.slice(above.findLastIndex((row) => !row.comment) + 1)
    const plain = this.headerAmong(rows.slice(0, sure))
    const commented = this.headerAmong(comments.map((row) => this.asNames(row)))
    // A setting that is padded with separators stops short of the last column.
    const isPadded = plain && commented && plain.used < this.used && commented.used >= this.used
    const header = (isPadded ? commented : plain) ?? commented ?? this.headerAmong(before ? [this.asNames(before)] : [])
    if (header) {
      const line = rows.find((row) => row.line > header.line && this.isDataLike(row))?.line
      return { line: line ?? rows[rows.length - 1].nextLine, header, width: Math.max(this.width, header.used) }
    }
    if (hasHeader || this.countsColumns(first)) return { line: first.nextLine, header: first }
    const isInDoubt = this.fits(first) && this.wordsInValueFields(first) > 0 && !first.kinds.includes('date')
    const doubt = `${excerpt(first.raw)} could be a header or a bad row. Say which, with --header or --no-header.`
    refuse(isInDoubt, `${file}, line ${first.line}: ${doubt}`)
    if (!before || this.spaced || before.values > 0 || before.filled < 2 || before.cells[0].endsWith(':'))
      return { line: first.line }
    const count = before.cells.length
    refuse(
      !rows.slice(start).some((row) => row.cells.length === count && hasValues(row)),
      `${file}: line ${before.line} has ${count} names, but the rows below it have ${this.width} fields. Mend the header, check --delimiter, or pass over that line with --no-header.`,
    )
    return { line: first.line, header: before, width: count }
  }

  private fits(row: SampleRow): boolean {
    return row.cells.length >= this.used && row.used <= this.width
  }

  private wordsInValueFields({ kinds }: SampleRow): number {
    return kinds.filter((kind, field) => kind === 'text' && isValue(this.profile[field])).length
  }

  private isClean(row: SampleRow): boolean {
    const agrees = row.kinds.some((kind, field) => isValue(kind) && kind === this.profile[field])
    const isSetting = row.kinds[0] === 'text' && this.profile[0] === 'blank'
    return this.fits(row) && agrees && !isSetting && this.wordsInValueFields(row) === 0
  }

  private isWordy(row: SampleRow): boolean {
    const ofDates = row.kinds.filter((_, field) => this.profile[field] === 'date')
    const namesDate = ofDates.includes('text') && !/\d/.test(row.cells[this.profile.indexOf('date')])
    return !ofDates.includes('date') && (namesDate || this.wordsInValueFields(row) > (row.comment ? 0 : row.values))
  }

  private isDataLike(row: SampleRow): boolean {
    // A quantity with no dimension has a dash or 1 for its unit.
    if (row.cells.every((cell) => cell === '' || cell === '-')) return false
    if (!row.kinds.includes('text') || row.cells.some(isSpreadsheetError)) return true
    return row.values > 0 && !(this.isWordy(row) && isUnits(row))
  }

  /** Whether a row that is not clean, just above the data of a file with no header, is a bad row and no title. */
  private joinsData(row: SampleRow, next: SampleRow): boolean {
    const leadsWithValue = row.kinds[0] !== 'text' && row.values >= row.cells.length / 2
    const plausible = this.fits(row) || leadsWithValue || !row.kinds.includes('text')
    return row.nextLine === next.line && plausible && this.isDataLike(row) && !this.isWordy(row)
  }

  /** The header is one of the wordy rows that stand together nearest the data. */
  private headerAmong(above: readonly Names[]): Names | undefined {
    const fits = ({ cells }: SampleRow): boolean =>
      cells.length >= this.used && cells.slice(this.width).every((name) => OPTIONAL_COLUMN.test(name))
    const isCandidate = (row: SampleRow): boolean =>
      fits(row) && this.isWordy(row) && row.cells[0] !== 'TOA5' && !row.cells.some(isSpreadsheetError)
    // Where spaces part the fields, any sentence of the right length would do, so it must be next to the data.
    const isNearer = (row: SampleRow): boolean =>
      row.comment ||
      (this.spaced && this.isWordy(row)) ||
      (row.values === 0 && row.filled > this.width && !isUnits(row))
    const last = above.findLastIndex(isCandidate)
    if (last < 0 || above.slice(last + 1).some(isNearer)) return undefined
    const followsOn = (at: number): boolean =>
      above[at - 1].nextLine === above[at].line || isUnits(above[at]) || isTypes(above[at])
    let first = last
    while (first > 0 && isCandidate(above[first - 1]) && followsOn(first)) first--
    // A title of a word or two is as full as the names of one or two columns.
    const header = namesRow(above.slice(first, last + 1), this.spaced && this.width <= 2)
    const isPaddedTitle = header.filled === 1 && header.cells[0] !== '' && this.used > 2
    return isPaddedTitle && !this.hasHeader ? undefined : header
  }

  /**
   * A header may be commented out, labelled ("Data: y x"), or hold spaces where spaces part the fields. It may lack a
   * name for R's row labels, or for the time of day that follows a date.
   */
  private asNames(row: SampleRow): Names {
    const { width, spaced, profile } = this
    const unsigned = withoutCommentSign(row.cells, spaced)
    const words = unsigned.filter(Boolean)
    const aligned = width > 1 ? row.raw.replace(/^[#%/]+\s*/, '').split(/\s{2,}|\t/) : []
    const readings = spaced ? [words, words[0]?.endsWith(':') ? words.slice(1) : [], aligned] : [unsigned]
    const named = (cells: readonly string[]): Names => ({ ...row, ...shapeOf(cells, USUAL_MARKERS) })
    const exact = readings.find((names) => names.length === width && !names[0].endsWith(':'))
    const short = readings.find((names) => names.length === width - 1 && names.length > 0)
    if (exact || !short) return named(exact ?? (spaced ? [''] : unsigned))
    const hasRowLabels = spaced ? row.raw.startsWith('"') : profile[0] === 'text' || this.body[0].raw.startsWith('"')
    if (hasRowLabels && !row.comment && (spaced || words.length > 1)) return named(['', ...short])
    const isSplit = (field: number): boolean => !Number.isNaN(parseTimeOfDay(this.body[0].cells[field + 1] ?? ''))
    const date = profile.findIndex((kind, field) => spaced && kind === 'date' && isSplit(field))
    return date < 0
      ? named(short)
      : { ...named(short.toSpliced(date + 1, 0, `${short[date]} (time)`)), splitDate: date }
  }

  /** pandas heads a plain matrix with 0,1,2,… */
  private countsColumns({ cells }: SampleRow): boolean {
    const offset = cells[0] === '' ? 1 : 0
    const isCount = (cell: string, field: number): boolean =>
      cell === String(field - offset) && this.body.every((row) => /[.,]/.test(row.cells[field]))
    return cells.length > offset + 1 && cells.every((cell, field) => field < offset || isCount(cell, field))
  }
}

/** Knows the lines among the data that are no rows. Joined files have several headers, and it follows the latest. */
export class Sections {
  private readonly firstFields = [...this.layout.names.keys()]
  /** By column: its field, or -1 if the latest header lacks it. A change makes a new array. */
  fields: readonly number[] = this.firstFields
  /** The fields that the latest header names. */
  width = this.firstFields.length
  private headerLine = -Infinity
  private readonly written = new Set(this.layout.names.filter(Boolean).map((name) => name.toLowerCase()))
  private readonly missing = new MissingMarkers(this.roles, null)
  /** The lines above the data, which joined files repeat, and the words that start the settings among them. */
  private readonly preamble = new Set(this.layout.above.map(({ cells }) => keyOf(cells)))
  private readonly titles = this.layout.above.filter(({ line }) => line < (this.layout.header?.line ?? 0))
  private readonly settingRows = this.layout.isLabelled ? [] : this.titles.filter(({ kinds }) => kinds[0] === 'text')
  private readonly settings = new Set(this.settingRows.map(({ cells }) => cells[0]))
  private readonly linesUnderHeader = Math.min(3, this.layout.above.length - this.titles.length - 1)

  constructor(
    private readonly layout: Layout,
    private readonly roles: Roles,
    private readonly warn?: (message: string) => void,
  ) {}

  get isFirstLayout(): boolean {
    return this.fields === this.firstFields
  }

  /** Whether the line is blank, a comment, a header or its units, or like one of those above the first header. */
  passes(cells: readonly string[], line: number): boolean {
    const { header, isLabelled, leastWidth } = this.layout
    const key = keyOf(cells)
    if (header && key === keyOf(header.cells)) return this.enter(this.firstFields, this.firstFields.length, line)
    if (this.preamble.has(key) || (line <= this.headerLine + this.linesUnderHeader && this.isWords(cells))) return true
    if (isBlank(cells) || this.followsHeader(cells, line) || this.settings.has(cells[0])) return true
    if (!isComment(cells[0])) return false
    const isNamed = (isLabelled || this.roles.labels.includes(0)) && isSignedName(cells[0])
    return !(isNamed && cells.some(markShownBy) && cells.length >= Math.min(leastWidth, this.width))
  }

  private isWords(cells: readonly string[]): boolean {
    const isWord = (cell: string): boolean => !isValue(kindOf(cell, this.missing)) && quantityIn(cell) === null
    return cells.every((cell) => this.written.has(cell.toLowerCase()) || isWord(cell))
  }

  private followsHeader(cells: readonly string[], line: number): boolean {
    const { header, names: firstNames, delimiter, isLabelled } = this.layout
    if (!header || (isComment(cells[0]) && !isComment(header.cells[0]))) return false
    const spaced = delimiter === SPACE
    const names = withoutCommentSign(cells, spaced)
    if (!this.isWords(names)) return false
    const words = names.filter((name) => !this.missing.hasText(name)).map((name) => name.toLowerCase())
    if (words.length < Math.min(2, this.written.size + 1)) return false
    const known = words.filter((word) => this.written.has(word) && /\p{L}/u.test(word)).length
    const isDistinct = new Set(words).size === words.length
    const place = `${this.layout.file}, line ${line}`
    // A remark may mention a column. It does not start as the header does, and nothing but spaces parts it into as many.
    const startsAlike = names[0] === firstNames[0]
    const mayBeRemark =
      isComment(cells[0]) && !(spaced ? startsAlike && known > 1 : startsAlike || names.length === this.width)
    if (mayBeRemark ? 2 * known <= words.length : known < (isDistinct ? 1 : 2)) {
      const isTable = isDistinct && !mayBeRemark && !this.settings.has(cells[0]) && words.length >= this.width
      const remedy = 'The rows below it are read by position. If they are another table, split the file.'
      if (isTable && !isLabelled)
        this.warn?.(`${place} looks like a second header, but names none of the columns. ${remedy}`)
      return false
    }
    const wasMended = withoutCommentSign(header.cells, spaced).some((name, field) => name !== (firstNames[field] ?? ''))
    refuse(wasMended, `${place} is a second header, with other columns than the first. Split the file there.`)
    const columns = uniqueNames(firstNames)
    const [exact, folded] = [new Set(columns), new Map(columns.map((name) => [name.toLowerCase(), name]))]
    const asColumns = uniqueNames(names).map((name) => (exact.has(name) ? name : folded.get(name.toLowerCase())))
    const fields = columns.map((name) => asColumns.lastIndexOf(name))
    const lacking = columns.filter((_, column) => firstNames[column] && fields[column] < 0)
    const added = names.filter((name, field) => name && !fields.includes(field))
    const lacks =
      lacking.length > 0 ? ` It lacks ${excerpts(lacking)}, so those cells are missing; --exclude keeps the rows.` : ''
    const adds = added.length > 0 ? ` It adds ${excerpts(added)}, which cannot be read unless you split the file.` : ''
    this.warn?.(`${place} is a second header, and the rows below it are read by its names.${lacks}${adds}`)
    return this.enter(fields, names.length, line)
  }

  private enter(fields: readonly number[], width: number, line: number): true {
    this.fields = fields
    this.width = width
    this.headerLine = line
    return true
  }
}
