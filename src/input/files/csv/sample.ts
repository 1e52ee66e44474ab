import { decodeText, type TextInput } from '../io/encoding'
import { MAX_FIELDS, MAX_LINE_BYTES } from '../io/limits'
import { LF, TextCursor } from '../io/text-cursor'
import {
  isBlank,
  isComment,
  isSignedName,
  kindOf,
  type CellKind,
  type DecimalMark,
  type MissingValues,
} from '../table/cells'
import { beforeSecondHeader, withoutSettings, withQuantities } from './first-table'
import type { SampleRow } from './sample-row'
import { COMMA, NO_DELIMITER, PIPE, QUOTE, SEMICOLON, SPACE, Splitter, TAB } from './splitter'

const ENOUGH_BYTES = 48 << 10
const ENOUGH_LINES = 20
const MOST_LINES = 5000

/** The sign of a wrong delimiter: splitting 1,5 2,5 at its commas leaves "5 2". */
const SEVERAL_NUMBERS = /^(?=[+-]?\.?\d)[\d.,e+-]+(?:[\s;|]+[\d.,e+-]+)+$/i

export const DELIMITER_NAMES = new Map([
  [TAB, 'tab'],
  [SEMICOLON, 'semicolon'],
  [PIPE, 'pipe'],
  [COMMA, 'comma'],
  [SPACE, 'space'],
])

/** The start of a file, split by one delimiter. */
export interface Sample {
  readonly delimiter: number
  readonly rows: readonly SampleRow[]
  /** The number of cells in the rows that hold most of the values. */
  readonly width: number
}

/** The file's first lines, each ending in LF. */
export async function firstLines(text: TextInput): Promise<Buffer> {
  const cursor = new TextCursor(text.lookAhead(), text.name)
  const lines: Buffer[] = []
  let [dataLines, dataBytes] = [0, 0]
  try {
    while (lines.length < 2 * MOST_LINES && cursor.offset < MAX_LINE_BYTES && (await cursor.fill())) {
      const end = cursor.lineEnd(cursor.at)
      const line = cursor.bytes.subarray(cursor.at, end)
      lines.push(Buffer.from(line), Buffer.of(LF))
      cursor.passLineEnd(end)
      // Prose and comments do not count, so that a long preamble cannot fill the sample.
      const start = line.toString('latin1', 0, 200)
      if (isComment(start) || !/\d/.test(start)) continue
      if (++dataLines >= ENOUGH_LINES && (dataBytes += line.length) >= ENOUGH_BYTES) break
    }
  } finally {
    await cursor.close()
  }
  return Buffer.concat(lines)
}

/** Splits the lines by the delimiter that makes the most of them numbers and dates, in rows of one width. */
export function bestSample(lines: Buffer, missing: MissingValues, mark: DecimalMark | undefined): Sample {
  const taken = mark === ',' && !lines.includes(QUOTE) ? COMMA : null
  const candidates = [...DELIMITER_NAMES.keys()].filter((byte) => byte !== taken && lines.includes(byte))
  const samples = candidates.filter((byte) => byte !== SPACE).map((byte) => sampleOf(lines, byte, missing))
  if (!samples.some(isEvident)) {
    if (candidates.includes(SPACE)) samples.push(sampleOf(lines, SPACE, missing))
    samples.push(sampleOf(lines, NO_DELIMITER, missing))
  }
  const scores = samples.map(score)
  return samples[scores.indexOf(Math.max(...scores))]
}

export function sampleOf(bytes: Buffer, delimiter: number, missing: MissingValues): Sample {
  const splitter = new Splitter(delimiter)
  const lines = {
    bytes,
    at: 0,
    line: 1,
    passLineEnd(end: number): void {
      this.at = end + 1
      this.line++
    },
  }
  const all: SampleRow[] = []
  while (lines.at < bytes.length) {
    const { at, line } = lines
    splitter.split(lines, () => true)
    const cells = splitter.texts()
    if (isBlank(cells)) continue
    const kinds = cells.map((cell) => kindOf(cell, missing))
    const raw = decodeText(bytes, at, lines.at).trim()
    const values = kinds.filter(isValue).length
    all.push({ line, nextLine: lines.line, cells, kinds, values, comment: isComment(cells[0]), raw })
    if (cells.length > MAX_FIELDS) break
  }
  const rows = withoutSettings(beforeSecondHeader(withQuantities(all), delimiter === SPACE))
  const width = usualWidth(rows.filter((row) => !row.comment))
  // Where every row of values starts with #, that is no comment sign.
  if (width === 0) return { delimiter, rows: rows.map((row) => ({ ...row, comment: false })), width: usualWidth(rows) }
  const isLabelled = rows.findLast((row) => row.values > 0 && !row.comment)?.kinds[0] === 'text'
  const isNamed = (row: SampleRow): boolean =>
    isLabelled && row.values > 0 && row.cells.length === width && isSignedName(row.cells[0])
  return { delimiter, rows: rows.map((row) => (isNamed(row) ? { ...row, comment: false } : row)), width }
}

export function isValue(kind: CellKind | undefined): boolean {
  return kind === 'number' || kind === 'date'
}

function usualWidth(rows: readonly SampleRow[]): number {
  const totals = new Map<number, number>()
  let best = 0
  for (const { cells, values } of rows) {
    if (values === 0) continue
    const total = (totals.get(cells.length) ?? 0) + values
    totals.set(cells.length, total)
    if (total >= (totals.get(best) ?? 0)) best = cells.length
  }
  return best
}

/** Whether a delimiter is so clearly in use that "pump 12" must be one cell, although it holds a number. */
function isEvident({ delimiter, rows }: Sample): boolean {
  const lines = rows.filter((row) => !row.comment)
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

function score({ delimiter, rows, width }: Sample): number {
  if (width < 2 && delimiter !== NO_DELIMITER) return 0
  const body = rows.filter((row) => row.cells.length === width && row.values > 0 && !row.comment)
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
