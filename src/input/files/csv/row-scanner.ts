import { excerpt } from '../../../support/text'
import { truthIn } from '../../fields/kinds'
import { MAX_NAME_LENGTH } from '../../fields/limits'
import * as cursors from '../io/text-cursor'
import type { BatchBuilder } from '../table/batch-builder'
import {
  asLabel,
  isComment,
  isSignedName,
  markIn,
  markShownBy,
  readNumber,
  type DecimalMark,
  type MissingValues,
} from '../table/cells'
import { converted, type Quantity, quantityIn, SensorUnits } from '../table/units'
import type { Layout } from './layout'
import { scanNumber } from '../../numbers/scan-number'
import type { Sections } from './sections'
import * as splitting from './splitter'
import { assumedMark, type Survey } from './survey'

// Local copies, which the engine folds into the hot loop as it cannot fold another module's exports.
const { QUOTE, SPACE, TAB } = splitting
const { CR, LF } = cursors
const [HASH, PERCENT, SLASH, LOWER_A] = [35, 37, 47, 97]
const TOTAL = /^(?:(?:grand )?totals?|sum|average|mean):?$/i
const STATISTIC = /^(?:min(?:imum)?|max(?:imum)?|avg|median|count|st(?:d|andard)?\.? ?(?:dev(?:iation)?)?)\.?:?$/i
const NO_MARK = -1
/** Roles of the fields that have no place in a batch. */
const [PASSED, EMPTY] = [-1, -2]
const NO_LABELS: readonly string[] = []

/** Turns the rows of a delimited file into numbers. */
export class RowScanner {
  skipped = 0
  private rowNumber = 0
  private readonly splitter: splitting.Splitter
  private readonly scanned = new Float64Array(1)
  /** By column of the file: its place in a batch, or its role. */
  private readonly places: readonly number[]

  // The rest hold for the rows under one header.
  /** By column of the file: its field. */
  private fields: readonly number[] = []
  /** By field: its column of the file, or -1. */
  private columns: number[] = []
  /** By field: its place in a batch, or its role. */
  private targets = new Int32Array(0)
  /** By field: the byte of its decimal mark. */
  private marks = new Int32Array(0)
  /** The places in a batch that no field fills. */
  private lacking: readonly number[] = []
  /** The fields that a row must have. Empty ones at its end may be left off. */
  private required = 0
  private readonly sensorUnits: SensorUnits

  constructor(
    private readonly file: string,
    private readonly layout: Layout,
    private readonly survey: Survey,
    private readonly missing: MissingValues,
    private readonly sections: Sections,
  ) {
    let next = 0
    this.splitter = new splitting.Splitter(layout.delimiter)
    this.places = survey.columns.map(({ kind }) => (kind === 'number' ? next++ : kind === 'empty' ? EMPTY : PASSED))
    this.sensorUnits = new SensorUnits(survey.columns[survey.roles.value ?? 0].name)
    this.followHeader()
  }

  private followHeader(): void {
    const { survey, places } = this
    const { fields, width, isFirstLayout } = this.sections
    const columns = new Array<number>(width).fill(-1)
    fields.forEach((field, column) => field >= 0 && (columns[field] = column))
    this.fields = fields
    this.columns = columns
    this.targets = Int32Array.from(columns, (column) => (column < 0 ? PASSED : places[column]))
    this.marks = Int32Array.from(columns, (column) => survey.marks[column]?.charCodeAt(0) ?? NO_MARK)
    this.lacking = places.filter((place, column) => place >= 0 && fields[column] < 0)
    const isRequired = (column: number, field: number): boolean => {
      if (column < 0 || places[column] === EMPTY) return false
      return (
        places[column] >= 0 ||
        survey.columns[column].kind === 'time' ||
        field < this.layout.leastWidth ||
        !isFirstLayout
      )
    }
    this.required = columns.findLastIndex(isRequired) + 1
  }

  /** Reads until the batch is full or the cursor needs filling. */
  scan(cursor: cursors.TextCursor, batch: BatchBuilder): void {
    this.splitter.bytes = cursor.bytes
    while (cursor.hasLine && !batch.isFull) {
      const { line } = cursor
      if (cursor.bytes[cursor.at] === LF || cursor.bytes[cursor.at] === CR) {
        cursor.passLineEnd(cursor.at)
        continue
      }
      this.splitter.unclosed = false
      const end = this.scanPlainRow(cursor.bytes, cursor.at, batch.values, batch.offset)
      if (end < 0) this.readAnyRow(cursor, batch)
      else {
        cursor.passLineEnd(end)
        if (this.isWanted()) this.add(cursor, batch, line)
      }
    }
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
    // A long layout's unit depends on the sensor, whose cell may come later in the row.
    if (this.columns[field] === this.survey.roles.value)
      values[index] = this.marks[field] === NO_MARK ? NaN : readNumber(text, this.markOf(field))
    else if (this.marks[field] !== NO_MARK) values[index] = this.numberIn(field, text, this.markOf(field))
    return Number.isFinite(values[index]) ? end : -1
  }

  private isMissing(field: number, text: string): boolean {
    const column = this.columns.at(field) ?? -1
    return (column < 0 ? this.missing : this.survey.missing[column]).has(text)
  }

  private numberIn(field: number, text: string, mark: DecimalMark): number {
    const column = this.columns[field]
    if (this.survey.booleans[column] && !Number.isNaN(truthIn(text))) return truthIn(text)
    const quantity = this.quantityIn(column, text)
    const unit = quantity && (this.survey.units[column] ?? this.sensorUnit(quantity.unit))
    return unit ? converted(readNumber(quantity.number, mark), quantity.unit, unit) : readNumber(text, mark)
  }

  private quantityIn(column: number, text: string): Quantity | null {
    return this.survey.units[column] !== null || column === this.survey.roles.value ? quantityIn(text) : null
  }

  private sensorUnit(written: string): string | null {
    const sensor = this.survey.roles.pivot.map((column) => asLabel(this.cellOf(column))).join('.')
    return this.sensorUnits.unitOf(sensor, written)
  }

  private readAnyRow(cursor: cursors.TextCursor, batch: BatchBuilder): void {
    const { splitter, targets } = this
    const { at, line } = cursor
    splitter.split(cursor, (count) => count >= this.required && count <= targets.length)
    const cells = splitter.texts()
    if (this.sections.passes(cells, line) || this.isComment(cells)) {
      if (this.sections.fields !== this.fields) this.followHeader()
      return
    }
    const damage = this.damageIn(cells)
    if (!this.isWanted(damage !== null)) return
    if (damage !== null) {
      // A row's last cell may be the one that was cut, and a cut time can still be a valid one.
      const isWhole = (column: number): boolean => this.fields[column] < cells.length - 1
      const labels = this.survey.roles.labels.map((column) => (isWhole(column) ? asLabel(this.cellOf(column)) : ''))
      const timeMs = this.survey.roles.time.every(isWhole) ? this.timeOf(labels) : NaN
      batch.label(labels)
      const detail = `line ${line} ${damage}: ${excerpt(splitter.textAt(at, cursor.at))}`
      batch.addMalformed(this.rowNumber, timeMs, detail)
      return
    }
    targets.forEach((target, field) => {
      if (target < 0) return
      const text = cells[field]
      const isMissing = this.isMissing(field, text)
      const value = isMissing ? NaN : this.numberIn(field, text, this.settleMark(field, text, line))
      batch.values[batch.offset + target] = Number.isFinite(value) ? value : NaN
      if (isMissing || Number.isFinite(value)) return
      const hint = /[.,]/.test(text) && Number.isNaN(value) && markShownBy(text) ? ' with this --decimal mark' : ''
      const kept = this.columns[field] === this.survey.roles.value ? text.slice(0, MAX_NAME_LENGTH) : undefined
      batch.fault(target, 'not-a-number', `line ${line}: ${excerpt(text)} is not a finite number${hint}`, kept)
    })
    this.add(cursor, batch, line, this.isSummary(cells[0]))
  }

  /** Whether a row starts with a word such as Max where the others have a number, or with any word in place of a date. */
  private isSummary(first: string): boolean {
    const { isLabelled, startsWithDate } = this.layout
    if (isLabelled || !this.sections.isFirstLayout || this.isMissing(0, first)) return false
    return (
      TOTAL.test(first) ||
      STATISTIC.test(first) ||
      (startsWithDate && /^\p{L}\D*$/u.test(first) && this.survey.columns[0].kind !== 'time')
    )
  }

  private isComment(cells: readonly string[]): boolean {
    if (!isComment(cells[0])) return false
    const isLabel = this.survey.columns[0].kind === 'text' && isSignedName(cells[0])
    const hasNumber = cells.some((cell, field) => this.targets[field] >= 0 && markShownBy(cell))
    return !(isLabel && hasNumber && cells.length >= this.required)
  }

  private damageIn(cells: readonly string[]): string | null {
    const { count, unclosed } = this.splitter
    if (unclosed) return 'ends inside quotes'
    const isSpare = (field: number): boolean => field >= this.targets.length || this.targets[field] === EMPTY
    const overflows = cells.some((cell, field) => isSpare(field) && !this.isMissing(field, cell))
    if (count >= this.required && !overflows) return null
    return `has ${count === 1 ? '1 field' : `${count} fields`} where ${this.required} should hold values`
  }

  private markOf(field: number): DecimalMark {
    return this.marks[field] === splitting.COMMA ? ',' : '.'
  }

  /** A column of whole numbers learns its decimal mark from its first fraction. */
  private settleMark(field: number, text: string, line: number): DecimalMark {
    const number = this.quantityIn(this.columns[field], text)?.number ?? text
    const shown = this.marks[field] === NO_MARK ? markShownBy(number) : null
    if (shown !== null && shown !== 'any') {
      const mark = shown === 'unsure' ? assumedMark(number, this.layout.delimiter, `${this.file}, line ${line}`) : shown
      this.marks.forEach((known, other) => known === NO_MARK && (this.marks[other] = mark.charCodeAt(0)))
    }
    return this.markOf(field)
  }

  /** Counts the present row, and applies `where`. A damaged row is left out only if its cell is sure to be whole. */
  private isWanted(damaged = false): boolean {
    this.rowNumber++
    for (const { column, value } of this.survey.roles.where) {
      const field = this.fields[column]
      const text = this.splitter.text(field)
      if (text === value || (damaged && field >= this.splitter.count - 1)) continue
      if (asLabel(text) === asLabel(value)) continue
      if (this.targets[field] >= 0 && isSameNumber(text, this.markOf(field), value)) continue
      this.skipped++
      return false
    }
    return true
  }

  private add(cursor: cursors.TextCursor, batch: BatchBuilder, line: number, isSummary = false): void {
    if (isSummary || (cursor.isNearEnd && TOTAL.test(this.splitter.text(0)) && cursor.restIsBlank())) {
      batch.fault(null, 'malformed', `line ${line} holds totals or a note, not a measurement`)
    }
    const { times, roles } = this.survey
    for (const place of this.lacking) batch.values[batch.offset + place] = NaN
    const labels = roles.labels.length > 0 ? roles.labels.map((column) => asLabel(this.cellOf(column))) : NO_LABELS
    const timeMs = this.timeOf(labels)
    if (times && Number.isNaN(timeMs)) {
      const text = roles.time.map((column) => this.cellOf(column)).join(' ')
      batch.fault(null, 'no-time', `line ${line}: ${excerpt(text)} is not a time`)
    }
    batch.label(labels)
    batch.add(this.rowNumber, timeMs)
  }

  private cellOf(column: number): string {
    return this.splitter.text(this.fields[column])
  }

  /** Reads a cell that is a bare whole number into `scanned`, making no text. */
  private scanWhole(field: number): boolean {
    const { bytes, starts, ends, count } = this.splitter
    return field >= 0 && field < count && scanNumber(bytes, starts[field], NO_MARK, this.scanned, 0) === ends[field]
  }

  private timeOf(labels: readonly string[]): number {
    const { times, roles, missing } = this.survey
    if (!times) return NaN
    const [first] = roles.time
    const markers = missing[first].numbers
    if (times.ofNumber && roles.time.length === 1 && markers.length === 0 && this.scanWhole(this.fields[first]))
      return times.ofNumber(this.scanned[0])
    const cells = roles.time.map((column) => this.cellOf(column))
    if (markers.length > 0 && markers.includes(readNumber(cells[0], this.markOf(this.fields[first])))) return NaN
    return times.read(cells, labels.length > 0 ? labels.join('\n') : '')
  }
}

/** 7 is 7.0. But 007 is a name, and two long serial numbers are not the same for rounding to one double. */
function isSameNumber(text: string, mark: DecimalMark, wanted: string): boolean {
  if (/^0\d+$/.test(text) || /^0\d+$/.test(wanted)) return false
  const value = readNumber(text, mark)
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER && value === readNumber(wanted, markIn(wanted))
}
