import { excerpt } from '../../../support/text'
import { USUAL_MARKERS } from '../../fields/cells'
import { MAX_NAME_LENGTH } from '../../fields/limits'
import { scanNumber } from '../../numbers/scan-number'
import { markShownBy, readNumber } from '../../numbers/written'
import * as cursors from '../io/text-cursor'
import { asLabel } from '../table/cells'
import type { Table, TablePlan } from '../table/rows'
import type { Column } from './column'
import { type Layout, Sections } from './layout'
import * as splitting from './splitter'

// Local copies, which the engine folds into the hot loop as it cannot fold another module's exports.
const { QUOTE, SPACE, TAB } = splitting
const { CR, LF } = cursors
const [HASH, PERCENT, SLASH, ZERO, LOWER_A] = [35, 37, 47, 48, 97]
const TOTAL = /^(?:(?:grand )?totals?|sum|average|mean):?$/i
const STATISTIC = /^(?:min(?:imum)?|max(?:imum)?|avg|median|count|st(?:d|andard)?\.? ?(?:dev(?:iation)?)?)\.?:?$/i
const NO_MARK = -1
/** Roles of the fields that have no place in a batch. */
const [PASSED, EMPTY] = [-1, -2]

/** Turns the rows of a delimited file into numbers. */
export class RowScanner {
  private readonly splitter = new splitting.Splitter(this.layout.delimiter)
  private readonly sections = new Sections(this.layout, this.survey.roles, this.survey.roles.options.warn)
  private readonly scanned = new Float64Array(1)
  /** By column of the file: its place in a batch, or its role. */
  private readonly places: readonly number[]
  /** The fields of the present row that are sure to be whole. */
  private wholeFields = Infinity

  // The rest hold for the rows under one header.
  /** By column of the file: its field. */
  private fields: readonly number[] = []
  /** By field: its column, its place in a batch or its role, and the byte of its decimal mark. */
  private readers: Column[] = []
  private targets = new Int32Array(0)
  private marks = new Int32Array(0)
  /** The places in a batch that no field fills. */
  private lacking: readonly number[] = []
  /** The fields that a row must have. Empty ones at its end may be left off. */
  private required = 0

  constructor(
    private readonly layout: Layout,
    private readonly survey: Pick<TablePlan, 'columns' | 'roles'> & { readonly readers: readonly Column[] },
  ) {
    let next = 0
    this.places = survey.columns.map(({ kind }) => (kind === 'number' ? next++ : kind === 'empty' ? EMPTY : PASSED))
    this.followHeader()
  }

  /** Reads until the batch is full or the cursor has no more lines. */
  scan(cursor: cursors.TextCursor, rows: Table): void {
    this.splitter.bytes = cursor.bytes
    while (cursor.hasLine && !rows.isFull) {
      const { line } = cursor
      this.splitter.unclosed = false
      this.wholeFields = Infinity
      const end = this.scanPlainRow(cursor.bytes, cursor.at, rows.values, rows.offset)
      if (end < 0) this.readAnyRow(cursor, rows)
      else {
        cursor.passLineEnd(end)
        if (rows.next()) this.add(cursor, rows, line, false)
      }
    }
  }

  cellAt(column: number): string | undefined {
    return this.fields[column] < this.wholeFields ? this.splitter.text(this.fields[column]) : undefined
  }

  /** 7 is 7.0. But 007 is a name, and two long serial numbers are not the same for rounding to one double. */
  numberAt(column: number): number {
    const { bytes, starts, ends, count } = this.splitter
    const field = this.fields[column]
    if (field < 0 || field >= Math.min(count, this.wholeFields)) return NaN
    const isPlain =
      bytes[starts[field]] > ZERO && scanNumber(bytes, starts[field], NO_MARK, this.scanned, 0) === ends[field]
    const text = isPlain ? '' : this.splitter.text(field)
    if (!isPlain && /^0\d+$/.test(text)) return NaN
    const value = isPlain ? this.scanned[0] : readNumber(text, this.readers[field].mark ?? '.')
    return Math.abs(value) <= Number.MAX_SAFE_INTEGER || this.places[column] < 0 ? value : NaN
  }

  private followHeader(): void {
    const { survey, places } = this
    const { fields, width, isFirstLayout } = this.sections
    const columns = new Array<number>(width).fill(-1)
    fields.forEach((field, column) => field >= 0 && (columns[field] = column))
    this.fields = fields
    this.readers = columns.map((column) => survey.readers[column])
    this.targets = Int32Array.from(columns, (column) => (column < 0 ? PASSED : places[column]))
    this.marks = Int32Array.from(columns, (column) => survey.readers[column]?.mark?.charCodeAt(0) ?? NO_MARK)
    this.lacking = places.filter((place, column) => place >= 0 && fields[column] < 0)
    const leastWidth = isFirstLayout ? this.layout.leastWidth : width
    const isUsed = (column: number): boolean => places[column] >= 0 || survey.roles.time.includes(column)
    const isKept = (column: number): boolean => column >= 0 && places[column] !== EMPTY
    this.required = 1 + columns.findLastIndex((column, at) => isKept(column) && (isUsed(column) || at < leastWidth))
  }

  /**
   * The hot path: a row on one line, of the right width, whose numeric cells are numbers or missing.
   * @returns where its line ends, or -1 for any other row.
   */
  private scanPlainRow(bytes: Buffer, at: number, values: Float64Array, offset: number): number {
    const { splitter, targets, marks } = this
    const { delimiter, starts, ends } = splitter
    const spaced = delimiter === SPACE
    let numbers = 0
    let field = 0
    if (spaced) while (bytes[at] === SPACE || bytes[at] === TAB) at++
    if (bytes[at] === HASH || bytes[at] === PERCENT || bytes[at] === SLASH) return -1
    // Setting the bit of lower case finds any ASCII letter.
    if (this.layout.startsWithDate && (bytes[bytes[at] === QUOTE ? at + 1 : at] | 32) >= LOWER_A) return -1
    for (; ; field++) {
      if (field === targets.length) return -1
      const target = targets[field]
      const start = at
      if (target >= 0) {
        at = scanNumber(bytes, at, marks[field] === delimiter ? NO_MARK : marks[field], values, offset + target)
        if (at < 0 || (bytes[at] !== delimiter && bytes[at] !== LF && bytes[at] !== CR)) {
          at = this.scanDressedCell(start, field, values, offset + target)
          if (at < 0) return -1
          if (!Number.isNaN(values[offset + target])) numbers++
        } else numbers++
      } else {
        at = splitter.cellEnd(at, 0)
        if (target === EMPTY && at > start && !this.isMissing(field, splitter.textAt(start, at))) return -1
      }
      starts[field] = start
      ends[field] = at
      if (spaced) while (bytes[at] === SPACE || bytes[at] === TAB) at++
      if (bytes[at] === LF || bytes[at] === CR) break
      if (!spaced) at++
    }
    splitter.count = field + 1
    return numbers > 0 && field + 1 >= this.required && !splitter.unclosed ? at : -1
  }

  /** A numeric cell that is padded, quoted, grouped, missing or has a unit. @returns its end, or else -1. */
  private scanDressedCell(start: number, field: number, values: Float64Array, index: number): number {
    const { splitter } = this
    const { bytes } = splitter
    const end = splitter.cellEnd(start, 0)
    let [from, to] = [start, end]
    while (from < to && bytes[from] === SPACE) from++
    while (from < to && bytes[to - 1] === SPACE) to--
    if (to - from > 1 && bytes[from] === QUOTE && bytes[to - 1] === QUOTE) [from, to] = [from + 1, to - 1]
    if (scanNumber(bytes, from, this.marks[field], values, index) === to) return end
    const text = splitter.textAt(start, end)
    values[index] = NaN
    if (this.isMissing(field, text)) return end
    const reader = this.readers[field]
    // A long layout's unit depends on the sensor, whose cell may come later in the row.
    if (reader.mark !== null) values[index] = reader.isLongValue ? readNumber(text, reader.mark) : reader.read(text)
    return Number.isFinite(values[index]) ? end : -1
  }

  private isMissing(field: number, text: string): boolean {
    return (this.readers.at(field)?.missing ?? USUAL_MARKERS).hasText(text)
  }

  private readAnyRow(cursor: cursors.TextCursor, rows: Table): void {
    const { splitter, targets, sections } = this
    const { at, line } = cursor
    splitter.split(cursor, (count) => count >= this.required && count <= targets.length)
    const cells = splitter.texts()
    if (cells.length === 0 || sections.passes(cells, line)) {
      if (sections.fields !== this.fields) this.followHeader()
      return
    }
    const damage = this.damageIn(cells)
    // A row's last cell may be the one that was cut, and a cut time can still be a valid one.
    if (damage !== null) this.wholeFields = cells.length - 1
    if (!rows.next(damage !== null)) return
    if (damage === null) this.readCells(cells, cursor, rows, line)
    else rows.addMalformed(`line ${line} ${damage}: ${excerpt(splitter.textAt(at, cursor.at))}`)
  }

  private readCells(cells: readonly string[], cursor: cursors.TextCursor, rows: Table, line: number): void {
    const sensor = this.survey.roles.pivot.map((column) => asLabel(this.cellAt(column) ?? '')).join('.')
    this.targets.forEach((target, field) => {
      if (target < 0) return
      const [text, reader] = [cells[field], this.readers[field]]
      const isMissing = reader.missing.hasText(text)
      if (!isMissing && reader.mark === null) this.settleMark(reader.digitsIn(text), line)
      const value = isMissing ? NaN : reader.read(text, reader.isLongValue ? sensor : '')
      rows.values[rows.offset + target] = Number.isFinite(value) ? value : NaN
      if (isMissing || Number.isFinite(value)) return
      const hint = /[.,]/.test(text) && Number.isNaN(value) && markShownBy(text) ? ' with this --decimal mark' : ''
      const kept = reader.isLongValue ? text.slice(0, MAX_NAME_LENGTH) : undefined
      rows.fault(target, 'not-a-number', `line ${line}: ${excerpt(text)} is not a finite number${hint}`, kept)
    })
    this.add(cursor, rows, line, this.isSummary(cells[0]))
  }

  /** Whether a row starts with a word such as Max where the others have a number, or with any word in place of a date. */
  private isSummary(first: string): boolean {
    const { isLabelled, startsWithDate } = this.layout
    if (isLabelled || !this.sections.isFirstLayout || this.isMissing(0, first)) return false
    const isNoDate = startsWithDate && /^\p{L}\D*$/u.test(first) && this.survey.columns[0].kind !== 'time'
    return isNoDate || TOTAL.test(first) || STATISTIC.test(first)
  }

  private damageIn(cells: readonly string[]): string | null {
    const { count, unclosed } = this.splitter
    if (unclosed) return 'ends inside quotes'
    const isSpare = (field: number): boolean => field >= this.targets.length || this.targets[field] === EMPTY
    const overflows = cells.some((cell, field) => isSpare(field) && !this.isMissing(field, cell))
    if (count >= this.required && !overflows) return null
    return `has ${count === 1 ? '1 field' : `${count} fields`} where ${this.required} should hold values`
  }

  /** The columns of whole numbers learn their decimal mark from the first fraction. */
  private settleMark(number: string, line: number): void {
    const shown = markShownBy(number)
    if (shown === null || shown === 'any') return
    const mark = shown === 'unsure' ? this.layout.assumedMark({ text: number, line }) : shown
    for (const reader of this.survey.readers) reader.mark ??= mark
    this.followHeader()
  }

  private add(cursor: cursors.TextCursor, rows: Table, line: number, isSummary: boolean): void {
    if (isSummary || (cursor.isAtEnd && TOTAL.test(this.splitter.text(0))))
      rows.fault(null, 'malformed', `line ${line} holds totals or a note, not a measurement`)
    for (const place of this.lacking) rows.values[rows.offset + place] = NaN
    rows.add(line)
  }
}
