import { UsageError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import type { TableOptions } from '../../fields/table'
import type { TextInput } from '../io/encoding'
import { MAX_FIELDS } from '../io/limits'
import type { MissingValues } from '../table/cells'
import { findHeader, type Heading } from './header'
import { bestSample, DELIMITER_NAMES, firstLines, sampleOf } from './sample'
import { NO_DELIMITER, QUOTE, SPACE } from './splitter'

/** How a delimited file is laid out, before anything is known of its columns' contents. */
export interface Layout extends Heading {
  readonly delimiter: number
}

export async function findLayout(text: TextInput, options: TableOptions, missing: MissingValues): Promise<Layout> {
  const lines = await firstLines(text)
  const declared = /^"?sep=([^\n])"?[,;\t]*\n/i.exec(lines.toString('latin1', 0, MAX_FIELDS))
  if (declared) lines.fill(SPACE, 0, declared[0].length - 1)
  const given = options.delimiter ?? declared?.[1]
  const sample =
    given === undefined ? bestSample(lines, missing, options.decimal) : sampleOf(lines, delimiterByte(given), missing)

  const tooWide = sample.rows.find((row) => row.cells.length > MAX_FIELDS)
  if (tooWide) {
    throw new UsageError(
      `${text.name}, line ${tooWide.line}: the row has more than the limit of ${MAX_FIELDS} fields. Write one row to a line.`,
    )
  }
  if (sample.rows.length === 0) throw new UsageError(`${text.name} is empty, or starts with thousands of blank lines.`)
  if (sample.width === 0) {
    const { line, raw } = sample.rows[Math.min(1, sample.rows.length - 1)]
    const remedy = sample.rows.length > 1 ? 'Check --delimiter and --encoding.' : 'No rows follow it.'
    throw new UsageError(`${text.name} has no rows of numbers. Line ${line} is ${excerpt(raw)}. ${remedy}`)
  }
  const heading = findHeader(sample, text.name, options.header)
  for (const warning of heading.warnings) options.warn?.(warning)
  return { ...heading, delimiter: sample.delimiter, notes: [describe(sample.delimiter), ...heading.notes] }
}

function delimiterByte(given: string): number {
  const word = given === '\\t' ? 'tab' : given.toLowerCase()
  const named = [...DELIMITER_NAMES].find(([, name]) => name === word)
  if (named) return named[0]
  const byte = given.charCodeAt(0)
  if (given.length === 1 && byte < 128 && byte !== QUOTE && !/[\w.+\r\n-]/.test(given)) return byte
  throw new UsageError(
    `--delimiter: ${excerpt(given)} cannot part numbers. Give one punctuation mark, or tab, space, comma, semicolon or pipe.`,
  )
}

function describe(delimiter: number): string {
  if (delimiter === NO_DELIMITER) return 'The file is text with one column.'
  const name = DELIMITER_NAMES.get(delimiter)
  return `The file is text, separated by ${name ? `${name}s` : excerpt(String.fromCharCode(delimiter))}.`
}
