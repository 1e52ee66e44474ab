import { UsageError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { MAX_NAME_LENGTH } from '../../fields/limits'
import { parseTimeOfDay } from '../../fields/time'
import { isSpreadsheetError, withoutCommentSign } from '../table/cells'
import { filled, isTypes, isUnits, namesRow } from './names-row'
import { isValue, type Sample } from './sample'
import type { SampleRow } from './sample-row'
import { NO_DELIMITER, SPACE } from './splitter'

/** The names of last columns that only some rows reach. */
const OPTIONAL_COLUMN = /^$|comment|note|remark|annotation|event|marker|coupler|button|connected|stopped|end of file/i
/** So few rows of numbers above a full header are settings, and no data. */
const MOST_NUMERIC_SETTINGS = 5

/** What stands above a delimited file's data. */
export interface Heading {
  /** One for each field, empty where the file gives none. */
  readonly names: readonly string[]
  /** The header's cells as they are written, if there is one. */
  readonly header: readonly string[] | null
  readonly linesUnderHeader: number
  /** The fields that every sound row has. Names beyond these are of notes that only some rows carry. */
  readonly leastWidth: number
  /** Whether rows start with a word, such as a device's name. */
  readonly isLabelled: boolean
  /** Whether rows start with a date or time in digits, so that one which starts with a word is something else. */
  readonly startsWithDate: boolean
  readonly firstDataLine: number
  /** The rows above the data, as `rowKey`s. Files that were joined end to end repeat them. */
  readonly preamble: ReadonlySet<string>
  /** The words that those rows start with, unless rows of data start with words too. */
  readonly settings: ReadonlySet<string>
  /** A date field whose time of day, after a space, has become the next field. */
  readonly splitDate: number | null
  readonly notes: readonly string[]
  readonly warnings: readonly string[]
}

export function rowKey(cells: readonly string[]): string {
  return cells.join('\n').trim()
}

/** Tells titles, names and units from data. It fails rather than take a bad row for a header, or a header for a row. */
export function findHeader(sample: Sample, file: string, hasHeader: boolean | undefined): Heading {
  return new HeaderSearch(sample, file, hasHeader).run()
}

class HeaderSearch {
  private readonly rows: readonly SampleRow[]
  private readonly spaced: boolean
  private readonly width: number
  /** What each field mostly holds. */
  private readonly profile: ('number' | 'date' | 'text' | 'blank')[]
  /** The fields up to the last that holds anything. */
  private readonly used: number
  private readonly body: readonly SampleRow[]
  private readonly notes: string[] = []
  private splitDate: number | null = null

  constructor(
    private readonly sample: Sample,
    private readonly file: string,
    private readonly hasHeader: boolean | undefined,
  ) {
    // A rule of dashes under the names is neither a header nor data.
    this.rows = sample.rows.filter((row) => !row.comment && !/^(?=.*[-=_]{3})[-=_+|:;,\s]+$/.test(row.raw))
    this.spaced = sample.delimiter === SPACE || sample.delimiter === NO_DELIMITER
    this.width = sample.width
    const full = this.rows.filter((row) => row.cells.length === this.width && row.values > 0)
    // The first rows may be the very titles and names that we are looking for.
    this.body = full.slice(Math.floor(full.length / 3) || Math.min(1, full.length - 1))
    this.profile = Array.from({ length: this.width }, (_, field) => {
      const count = (kind: string): number => this.body.filter((row) => row.kinds[field] === kind).length
      const [numbers, dates, texts] = [count('number'), count('date'), count('text')]
      return texts > numbers + dates ? 'text' : dates > numbers ? 'date' : numbers > 0 ? 'number' : 'blank'
    })
    this.used = this.profile.findLastIndex((kind) => kind !== 'blank') + 1
  }

  run(): Heading {
    const anchor = this.firstSureRow()
    const above = this.rows.slice(0, anchor)
    const header = this.hasHeader === false ? undefined : this.headerAmong(above)
    if (header) {
      const first = this.rows.find((row) => row.line > header.line && this.isDataLike(row))
      const width = Math.max(this.width, header.cells.findLastIndex(Boolean) + 1)
      return this.heading(header, header.cells, first?.line ?? this.rows[this.rows.length - 1].nextLine, width)
    }
    let start = anchor
    while (start > 0 && this.joinsData(this.rows[start - 1], this.rows[start])) start--
    return this.withoutPlainHeader(this.rows[start], this.rows[start - 1])
  }

  private fits({ cells }: SampleRow): boolean {
    return cells.length >= this.used && cells.findLastIndex((cell) => cell !== '') < this.width
  }

  private fitsAsHeader(row: SampleRow): boolean {
    return row.cells.length >= this.used && row.cells.slice(this.width).every((name) => OPTIONAL_COLUMN.test(name))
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
    if (row.kinds.some((kind, field) => kind === 'date' && this.profile[field] === 'date')) return false
    const namesDate = row.kinds.some((kind, field) => kind === 'text' && this.profile[field] === 'date')
    return (
      this.wordsInValueFields(row) > row.values || (namesDate && !/\d/.test(row.cells[this.profile.indexOf('date')]))
    )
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

  /** Lines such as "Rate,100" above the header can pass for data, so a full header soon after them overrules them. */
  private firstSureRow(): number {
    const first = this.rows.findIndex((row) => this.isClean(row))
    if (first < 0) return Math.max(0, this.rows.indexOf(this.body[0]))
    const isFullHeader = (row: SampleRow): boolean =>
      this.fitsAsHeader(row) &&
      row.values === 0 &&
      this.isWordy(row) &&
      new Set(row.cells.filter(Boolean)).size >= this.used
    const header = this.rows.findIndex(isFullHeader)
    const next = this.rows.findIndex((row, index) => index > header && this.isClean(row))
    const numeric = this.rows.slice(0, header).filter((row) => row.kinds[0] !== 'text').length
    const areFew = numeric <= MOST_NUMERIC_SETTINGS && 2 * numeric < this.rows.length - next
    const areSettings = numeric === 0 || (areFew && this.hasHeader !== false && this.used > 1)
    return header > first && next > 0 && areSettings ? next : first
  }

  /** The header is one of the wordy rows that stand together nearest the data. */
  private headerAmong(above: readonly SampleRow[]): SampleRow | undefined {
    const isCandidate = (row: SampleRow): boolean =>
      this.fitsAsHeader(row) && this.isWordy(row) && row.cells[0] !== 'TOA5' && !row.cells.some(isSpreadsheetError)
    const last = above.findLastIndex(isCandidate)
    // Where spaces part the fields, any sentence of the right length would do, so it must be next to the data.
    if (last < 0 || (this.spaced && above.slice(last + 1).some((row) => this.isWordy(row)))) return undefined
    if (above.slice(last + 1).some((row) => row.values === 0 && filled(row) > this.width && !isUnits(row)))
      return undefined
    let first = last
    while (first > 0 && isCandidate(above[first - 1])) {
      if (above[first - 1].nextLine !== above[first].line && !isUnits(above[first]) && !isTypes(above[first])) break
      first--
    }
    // A title of a word or two is as full as the names of one or two columns.
    const header = namesRow(above.slice(first, last + 1), this.spaced && this.width <= 2)
    const isPaddedTitle = filled(header) === 1 && header.cells[0] !== '' && this.used > 2
    return isPaddedTitle && !this.hasHeader ? undefined : header
  }

  private withoutPlainHeader(first: SampleRow, before: SampleRow | undefined): Heading {
    if (this.hasHeader === false) {
      const top = before && this.fits(before) && before.nextLine === first.line ? before : first
      return this.heading(undefined, [], top.line)
    }
    const nearest = this.sample.rows.findLast((row) => row.line < first.line)
    for (const row of new Set([before, this.commentedHeader(first), nearest])) {
      const names = row && this.namesIn(row)
      if (names) return this.heading(row, names, first.line)
    }
    if (this.hasHeader || this.countsColumns(first)) return this.heading(first, first.cells, first.nextLine)
    if (this.fits(first) && this.wordsInValueFields(first) > 0 && !first.kinds.includes('date')) {
      throw new UsageError(
        `${this.file}, line ${first.line}: ${excerpt(first.raw)} could be a header or a bad row. Say which, with --header or --no-header.`,
      )
    }
    if (before && !this.spaced && before.values === 0 && before.cells.filter(Boolean).length > 1) {
      return this.withUnevenHeader(before, first)
    }
    return this.heading(undefined, [], first.line)
  }

  /** Among the comments just above the data that each have a word for every field, the one with the names. */
  private commentedHeader(first: SampleRow): SampleRow | undefined {
    const above = this.sample.rows.filter((row) => row.line < first.line)
    const stack = above.slice(above.findLastIndex((row) => !row.comment || !this.namesIn(row)) + 1)
    const named = stack.map((row) => ({ ...row, cells: this.namesIn(row) ?? [] }))
    return named.length > 1 ? stack[named.indexOf(namesRow(named, this.spaced && this.width <= 2))] : undefined
  }

  private withUnevenHeader(header: SampleRow, first: SampleRow): Heading {
    const count = header.cells.length
    const isLabelled = this.profile[0] === 'text' || first.raw.startsWith('"')
    if (count === this.width - 1 && isLabelled) {
      this.notes.push('The header is one name short, so the first column is taken for row labels, as R writes them.')
      return this.heading(header, ['', ...header.cells], first.line)
    }
    if (this.rows.some((row) => row.cells.length === count && row.values > 0)) {
      return this.heading(header, header.cells, first.line, count)
    }
    throw new UsageError(
      `${this.file}: line ${header.line} has ${count} names, but the rows below it have ${this.width} fields. Mend the header, check --delimiter, or pass over that line with --no-header.`,
    )
  }

  /** The names in a header that is commented out, labelled ("Data: y x"), or holds spaces where spaces part fields. */
  private namesIn(row: SampleRow): readonly string[] | undefined {
    if (row.values > row.cells.length / 2) return undefined
    const unsigned = withoutCommentSign(row.cells, this.spaced)
    if (!this.spaced) return row.comment && this.fits(row) ? unsigned : undefined
    const words = unsigned.filter(Boolean)
    const aligned = row.raw.replace(/^[#%/]+\s*/, '').split(/\s{2,}|\t/)
    const readings = [words, words[0]?.endsWith(':') ? words.slice(1) : [], this.width > 1 ? aligned : []]
    const fitting = readings.find((names) => names.length === this.width && !names[0].endsWith(':'))
    if (fitting) return fitting
    if (words.length === this.width - 1 && row.raw.startsWith('"')) return ['', ...words]
    const date = this.profile.findIndex(
      (kind, field) => kind === 'date' && Number.isFinite(parseTimeOfDay(this.body[0].cells[field + 1] ?? '')),
    )
    const names = readings.find(({ length }) => date >= 0 && length === this.width - 1)
    if (names) this.splitDate = date
    return names?.toSpliced(date + 1, 0, `${names[date]} (time)`)
  }

  /** pandas heads a plain matrix with 0,1,2,… */
  private countsColumns({ cells }: SampleRow): boolean {
    const labels = cells[0] === '' ? cells.slice(1) : cells
    const offset = cells.length - labels.length
    const hasFractions = (field: number): boolean => this.body.every((row) => /[.,]/.test(row.cells[field + offset]))
    return labels.length > 1 && labels.every((cell, field) => cell === String(field) && hasFractions(field))
  }

  private leastWidth(names: readonly string[]): number {
    const needed = names.findLastIndex((name) => !OPTIONAL_COLUMN.test(name)) + 1
    const rows = this.rows.filter((row) => row.values > 0)
    const short = rows.filter(({ cells }) => cells.length >= needed && cells.length < this.width)
    // A row or two that are short were cut.
    return needed > 0 && 4 * short.length > rows.length ? needed : this.width
  }

  private heading(header: SampleRow | undefined, names: readonly string[], line: number, width = this.width): Heading {
    const above = this.sample.rows.filter((row) => row.line < line)
    const passed = above.filter((row) => row !== header)
    const notes = [header ? `Line ${header.line} names the columns.` : 'There is no header: the columns are c1, c2, …']
    if (passed.length > 0) {
      const lines =
        passed.length > 4 ? `${passed.length} lines` : `line ${passed.map((row) => row.line).join(', line ')}`
      notes.push(`The data starts at line ${line}; passed over as titles, comments or units: ${lines}.`)
    }
    const lost = passed.filter((row) => !row.comment && isValue(row.kinds[0]) && row.values > 1)
    const warnings = lost
      .slice(0, 1)
      .map(
        ({ line: from }) =>
          `${this.file}: numbers on ${lost.length === 1 ? `line ${from}` : `${lost.length} lines from line ${from}`} stand above the table that is read, and are passed over. If they are data, split the file or check --header and --no-header.`,
      )
    const isLabelled = this.profile[0] === 'text'
    const settings = isLabelled ? [] : passed.filter((row) => row.kinds[0] === 'text' && row.line < (header?.line ?? 0))
    return {
      names: Array.from({ length: width }, (_, field) =>
        (names[field] ?? '').slice(0, MAX_NAME_LENGTH).replace(/\s*[\r\n]\s*/g, ' '),
      ),
      header: header?.cells ?? null,
      linesUnderHeader: header ? passed.filter((row) => row.line > header.line).length : 0,
      leastWidth: this.leastWidth(header ? names : []),
      isLabelled,
      startsWithDate: this.profile[0] === 'date' && this.body.every(({ cells }) => !/^\p{L}{3}.*\d/u.test(cells[0])),
      settings: new Set(settings.map(({ cells }) => cells[0])),
      warnings,
      firstDataLine: line,
      preamble: new Set(above.map((row) => rowKey(row.cells))),
      splitDate: this.splitDate,
      notes: [...notes, ...this.notes],
    }
  }
}
