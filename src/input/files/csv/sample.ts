// The first lines of a delimited file, and the delimiter that parts them.
import { refuse } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { MissingMarkers } from '../../fields/cells'
import { MAX_FIELDS, MAX_JSON_BYTES as MAX_LINE_BYTES } from '../../fields/limits'
import type { TableOptions } from '../../fields/table'
import { decodeText } from '../io/encoding'
import type { Source } from '../io/input'
import { LF, linesIn, TextCursor } from '../io/text-cursor'
import { isBlank, isComment, isSignedName, isUnit, quantityIn } from '../table/cells'
import { firstTable, hasValues, isValue, type SampleRow, shapeOf, usualWidth } from './sample-row'
import { COMMA, NO_DELIMITER, PIPE, QUOTE, SEMICOLON, SPACE, Splitter, TAB } from './splitter'

const ENOUGH_BYTES = 48 << 10
const ENOUGH_LINES = 20
const MOST_LINES = 5000

/** The sign of a wrong delimiter: splitting 1,5 2,5 at its commas leaves "5 2". */
const SEVERAL_NUMBERS = /^(?=[+-]?\.?\d)[\d.,e+-]+(?:[\s;|]+[\d.,e+-]+)+$/i

/** A rule of dashes under the names is neither a header nor data. */
const RULE = /^(?=.*[-=_]{3})[-=_+|:;,\s]+$/

const BY_NAME = { tab: TAB, semicolon: SEMICOLON, pipe: PIPE, comma: COMMA, space: SPACE }
export const DELIMITERS = new Map(Object.entries(BY_NAME))

export type Sample = ReturnType<typeof sampleOf>

/** @throws UsageError if they hold no table. */
export async function sampleFile(text: Source, options: TableOptions): Promise<Sample> {
  const lines = await firstLines(text)
  const declared = /^"?sep=([^\n])"?[,;\t]*\n/i.exec(lines.toString('latin1', 0, MAX_FIELDS))
  if (declared) lines.fill(SPACE, 0, declared[0].length - 1)
  const given = options.delimiter ?? declared?.[1]
  const sample = given === undefined ? bestSample(lines, options) : sampleOf(lines, delimiterByte(given), options)
  const { rows } = sample
  refuse(rows.length === 0, `${text.name} is empty, or starts with thousands of blank lines.`)
  const [{ line, raw }, last] = [rows[Math.min(1, rows.length - 1)], rows[rows.length - 1]]
  const tooWide = `the row has more than the limit of ${MAX_FIELDS} fields. Write one row to a line.`
  refuse(last.cells.length > MAX_FIELDS, `${text.name}, line ${last.line}: ${tooWide}`)
  const remedy = rows.length > 1 ? 'Check --delimiter and --encoding.' : 'No rows follow it.'
  refuse(sample.width === 0, `${text.name} has no rows of numbers. Line ${line} is ${excerpt(raw)}. ${remedy}`)
  return sample
}

function delimiterByte(given: string): number {
  const named = DELIMITERS.get(given === '\\t' ? 'tab' : given.toLowerCase())
  const remedy = 'Give one punctuation mark, or tab, space, comma, semicolon or pipe.'
  const isMark = /^(?![\w".+\r\n-])\p{ASCII}$/u.test(given)
  refuse(!named && !isMark, `--delimiter: ${excerpt(given)} cannot part numbers. ${remedy}`)
  return named ?? given.charCodeAt(0)
}

/** Each ends in LF. */
async function firstLines(text: Source): Promise<Buffer> {
  const lines: Buffer[] = []
  let [dataLines, dataBytes] = [0, 0]
  for await (const cursor of linesIn(text, 'look')) {
    while (cursor.hasLine) {
      const line = cursor.bytes.subarray(cursor.at, cursor.lineEnd())
      lines.push(Buffer.from(line), Buffer.of(LF))
      cursor.passLineEnd(cursor.at + line.length)
      // Prose and comments do not count, so that a long preamble cannot fill the sample.
      const start = line.toString('latin1', 0, 200)
      if (!isComment(start) && /\d/.test(start) && ++dataLines >= ENOUGH_LINES) dataBytes += line.length
      if (dataBytes >= ENOUGH_BYTES || cursor.line > MOST_LINES || cursor.offset >= MAX_LINE_BYTES)
        return Buffer.concat(lines)
    }
  }
  return Buffer.concat(lines)
}

/** Splits the lines by the delimiter that makes the most of them numbers and dates, in rows of one width. */
function bestSample(lines: Buffer, options: TableOptions): Sample {
  const taken = options.decimal === ',' && !lines.includes(QUOTE) ? COMMA : null
  const candidates = [...DELIMITERS.values()].filter((byte) => byte !== taken && lines.includes(byte))
  const samples = candidates.filter((byte) => byte !== SPACE).map((byte) => sampleOf(lines, byte, options))
  if (!samples.some(isEvident)) {
    if (candidates.includes(SPACE)) samples.push(sampleOf(lines, SPACE, options))
    samples.push(sampleOf(lines, NO_DELIMITER, options))
  }
  const scores = samples.map(score)
  return samples[scores.indexOf(Math.max(...scores))]
}

/**
 * `table` is the first table's rows with values, and `width` the cells in those that hold most of them. `lines` is all
 * lines but comments, from the end of any settings above it.
 */
function sampleOf(bytes: Buffer, delimiter: number, options: TableOptions) {
  const missing = new MissingMarkers(options, null)
  const [splitter, cursor] = [new Splitter(delimiter), Object.assign(new TextCursor(''), { bytes })]
  const rows: SampleRow[] = []
  while (cursor.at < bytes.length && splitter.count <= MAX_FIELDS) {
    const { at, line } = cursor
    splitter.split(cursor, () => true)
    const cells = splitter.texts()
    if (isBlank(cells)) continue
    const raw = decodeText(bytes, at, cursor.at).trim()
    rows.push({ line, nextLine: cursor.line, raw, comment: isComment(cells[0]), ...shapeOf(cells, missing) })
  }
  markQuantities(rows)
  // Where every row of values starts with #, that is no comment sign. Nor is it in a name among others.
  const [last, usual] = [rows.findLast(hasValues), usualWidth(rows.filter(hasValues))]
  const isNamed = (row: SampleRow): boolean =>
    row.values > 0 && row.cells.length === usual && isSignedName(row.cells[0])
  for (const row of rows) if (!last || (last.kinds[0] === 'text' && isNamed(row))) row.comment = false
  const { table, afterLine } = firstTable(rows, delimiter === SPACE, options.header)
  const lines = rows.filter((row) => row.line > afterLine && !row.comment && !RULE.test(row.raw))
  return { delimiter, rows, table, lines, width: usualWidth(table) }
}

/** Takes "63 %" for a number where most of its column is like it. Above plain numbers, "63 Hz" is a name. */
function markQuantities(rows: readonly SampleRow[]): void {
  const later = rows.filter((row, index) => index > 0 && !row.comment).slice(-ENOUGH_LINES)
  later.at(later.length >> 1)?.cells.forEach((_, field) => {
    const isQuantity = ({ cells, kinds }: SampleRow): boolean =>
      kinds[field] === 'text' && isUnit(quantityIn(cells[field])?.unit ?? '')
    const written = later.filter(({ cells }) => /[1-9]/.test(cells.at(field) ?? ''))
    if (2 * later.filter(isQuantity).length <= written.length) return
    for (const row of rows.filter(isQuantity)) {
      row.kinds[field] = 'number'
      row.values++
    }
  })
}

/** Whether a delimiter is so clearly in use that "pump 12" must be one cell, although it holds a number. */
function isEvident({ delimiter, lines }: Sample): boolean {
  const first = lines.findIndex((row) => row.values > 0)
  const isParted = ({ cells, kinds }: SampleRow): boolean =>
    cells.length > 1 && !cells.some((cell, field) => kinds[field] === 'text' && SEVERAL_NUMBERS.test(cell))
  // Rows that only spaces part, just above the first with a delimiter, are data too.
  if (first > 0 && SEVERAL_NUMBERS.test(lines[first - 1].raw)) return false
  const body = lines.slice(first)
  if (first < 0 || body.filter((row) => row.values > 0 && isParted(row)).length < 0.9 * body.length) return false
  // A comma may be the decimal mark, unless it also parts the names.
  return delimiter !== COMMA || (first > 0 && isParted(lines[first - 1]))
}

function score({ delimiter, rows, lines, width }: Sample): number {
  if (width < 2 && delimiter !== NO_DELIMITER) return 0
  const body = lines.filter((row) => row.cells.length === width && hasValues(row))
  let covered = 0
  for (const { cells, kinds } of body) {
    cells.forEach((cell, field) => {
      if (isValue(kinds[field])) covered += cell.length + 1
      else if (SEVERAL_NUMBERS.test(cell)) covered -= cell.length / 2
    })
  }
  // LabVIEW names a column of comments that its rows leave off.
  const isAsWide = ({ cells }: SampleRow): boolean =>
    cells.length === width || (delimiter === TAB && cells.length > width)
  const headed = rows.some((row) => isAsWide(row) && row.values < width / 2 && row.line < body[0]?.line)
  // Spaces also pad cells and part words, and 1,5 alone on a line is more often two numbers than one.
  const prior = delimiter === SPACE ? 0.7 : delimiter === NO_DELIMITER ? 0.6 : 1
  return covered * prior * (headed ? 2 : 1)
}
