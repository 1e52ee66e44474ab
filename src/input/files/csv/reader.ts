import { refuse, UsageError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { MAX_FIELDS } from '../../fields/limits'
import type { TableOptions } from '../../fields/table'
import type { Source } from '../io/input'
import { linesIn } from '../io/text-cursor'
import type { TablePlan } from '../table/rows'
import { Layout } from './header'
import { RowScanner } from './row-scanner'
import { bestSample, DELIMITERS, firstLines, sampleOf } from './sample'
import { isValue } from './sample-row'
import { NO_DELIMITER, QUOTE, SPACE } from './splitter'
import { surveyColumns } from './survey'

export async function openDelimited(text: Source, options: TableOptions): Promise<TablePlan> {
  const layout = await findLayout(text, options)
  const notes = [...text.notes, ...describe(layout, options)]
  const survey = await surveyColumns(text, layout, options)
  const scanner = new RowScanner(layout, survey)
  return {
    ...survey,
    unit: 'line',
    notes: [...notes, ...survey.notes],
    cellAt: (column) => scanner.cellAt(column),
    numberAt: (column) => scanner.numberAt(column),
    async *read(rows) {
      for await (const cursor of linesIn(text, 'read', layout.firstDataLine)) {
        while (cursor.hasLine) {
          scanner.scan(cursor, rows)
          if (rows.isFull) yield rows.take()
        }
      }
    },
  }
}

async function findLayout(text: Source, options: TableOptions): Promise<Layout> {
  const lines = await firstLines(text)
  const declared = /^"?sep=([^\n])"?[,;\t]*\n/i.exec(lines.toString('latin1', 0, MAX_FIELDS))
  if (declared) lines.fill(SPACE, 0, declared[0].length - 1)
  const given = options.delimiter ?? declared?.[1]
  const sample = given === undefined ? bestSample(lines, options) : sampleOf(lines, delimiterByte(given), options)
  const { rows } = sample
  refuse(rows.length === 0, `${text.name} is empty, or starts with thousands of blank lines.`)
  const [{ line, raw }, last] = [rows[Math.min(1, rows.length - 1)], rows[rows.length - 1]]
  refuse(
    last.cells.length > MAX_FIELDS,
    `${text.name}, line ${last.line}: the row has more than the limit of ${MAX_FIELDS} fields. Write one row to a line.`,
  )
  const remedy = rows.length > 1 ? 'Check --delimiter and --encoding.' : 'No rows follow it.'
  refuse(sample.width === 0, `${text.name} has no rows of numbers. Line ${line} is ${excerpt(raw)}. ${remedy}`)
  return new Layout(sample, text.name, options.header)
}

function delimiterByte(given: string): number {
  const [named, byte] = [DELIMITERS.get(given === '\\t' ? 'tab' : given.toLowerCase()), given.charCodeAt(0)]
  if (named || (given.length === 1 && byte < 128 && byte !== QUOTE && !/[\w.+\r\n-]/.test(given))) return named ?? byte
  throw new UsageError(
    `--delimiter: ${excerpt(given)} cannot part numbers. Give one punctuation mark, or tab, space, comma, semicolon or pipe.`,
  )
}

/** Says what was found, and warns of numbers that it passes over. */
function describe({ file, delimiter, above, header, names, firstDataLine }: Layout, { warn }: TableOptions): string[] {
  const passed = above.filter((row) => row !== header)
  const lost = passed.filter((row) => !row.comment && isValue(row.kinds[0]) && row.values > 1)
  if (lost.length > 0) {
    warn?.(
      `${file}: numbers on ${lost.length === 1 ? '' : `${lost.length} lines from `}line ${lost[0].line} stand above the table that is read, and are passed over. If they are data, split the file or check --header and --no-header.`,
    )
  }
  const name = [...DELIMITERS].find(([, byte]) => byte === delimiter)?.[0]
  const marks = name ? `${name}s` : excerpt(String.fromCharCode(delimiter))
  const lines = passed.length > 4 ? `${passed.length} lines` : `line ${passed.map((row) => row.line).join(', line ')}`
  return [
    delimiter === NO_DELIMITER ? 'The file is text with one column.' : `The file is text, separated by ${marks}.`,
    header ? `Line ${header.line} names the columns.` : 'There is no header: the columns are c1, c2, …',
    passed.length > 0 &&
      `The data starts at line ${firstDataLine}; passed over as titles, comments or units: ${lines}.`,
    header?.cells[0] &&
      !names[0] &&
      'The header is one name short, so the first column is taken for row labels, as R writes them.',
  ].filter((note) => typeof note === 'string' && note !== '') as string[]
}
