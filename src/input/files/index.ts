import { refuse, UsageError } from '../../support/errors'
import { numericNames } from '../fields/columns'
import type { Table, TableContent, TableOptions } from '../fields/table'
import { checkTimezone } from '../fields/zones'
import { AVRO_MAGIC } from './avro-container/blocks'
import { avroRecords, openAvroContainer } from './avro-container/reader'
import { openDelimited } from './csv/reader'
import { asText } from './io/encoding'
import { openInput, type Input } from './io/input'
import { isJsonLines, openJsonLines } from './json-lines'
import { NPY_MAGIC } from './npy/header'
import { openNpy } from './npy/reader'
import { isOtlp, protobufRecords } from './samples/protobuf-records'
import { textRecords, type RecordFile } from './samples/records'

export { findColumn } from '../fields/columns'

const MOST_WARNINGS = 20

/** Formats that people will try, by their first bytes, with the way out of each. */
const OTHER_FORMATS = [
  ['PK\x03\x04', 'a zip archive, an Excel workbook or an .npz file. Unpack it, or save the sheet as CSV'],
  ['\xd0\xcf\x11\xe0', 'an Excel workbook. Save the sheet as CSV'],
  ['PAR1\x15', 'a Parquet file. Export it as CSV, Avro or .npy'],
  ['\x89HDF', 'an HDF5 file. Export the data set as CSV or .npy'],
  ['BZh91AY', 'compressed with bzip2. Pipe it through bzcat into --input -'],
  ['\xfd7zXZ', 'compressed with xz. Pipe it through xzcat into --input -'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd. Pipe it through zstdcat into --input -'],
  ['\x1f\x8b', 'gzipped twice. Pipe it through zcat into --input -'],
]

/** An open file whose format is known. It is read once, in one of two ways. */
export interface DataFile {
  /** For messages. */
  readonly name: string
  readonly format: 'npy' | 'avro' | 'protobuf' | 'text'
  /** Learns its layout from its content. @throws UsageError if it cannot be read, or can be read in two ways. */
  table(options: TableOptions): Promise<Table>
  /** As the records of a topic. */
  records(): Promise<RecordFile>
  close(): Promise<void>
}

/** Opens a file, or standard input for `-`. @throws UsageError if its format is not one that can be read. */
export async function openFile(path: string, encoding: string | undefined, hasProto = false): Promise<DataFile> {
  const input = await openInput(path)
  const start = input.head.toString('latin1', 0, 8)
  const other = OTHER_FORMATS.find(([magic]) => start.startsWith(magic))
  if (other) {
    await input.close()
    throw new UsageError(`${input.name} is ${other[1]}.`)
  }
  const format = start.startsWith(NPY_MAGIC)
    ? 'npy'
    : start.startsWith(AVRO_MAGIC)
      ? 'avro'
      : hasProto || isOtlp(input.head)
        ? 'protobuf'
        : 'text'
  const contentOf = async (options: TableOptions): Promise<TableContent> => {
    if (format === 'npy') return openNpy(input, options)
    if (format === 'avro') return openAvroContainer(input, options)
    refuse(
      format === 'protobuf',
      `${input.name} looks like Protobuf. Add --source otlp, or give its schema with --proto.`,
    )
    const text = asText(input, encoding, options.warn)
    return (await isJsonLines(text)) ? openJsonLines(text, options) : openDelimited(text, options)
  }
  return {
    name: input.name,
    format,
    async table(options) {
      if (options.timezone) checkTimezone(options.timezone)
      return tableOf(input, await contentOf({ ...options, warn: options.warn && once(options.warn) }))
    },
    async records() {
      refuse(format === 'npy', `${input.name} is a NumPy array, which has no records for --each or --source.`)
      if (format === 'protobuf') return protobufRecords(input, hasProto)
      return format === 'avro' ? avroRecords(input) : textRecords(asText(input, encoding))
    },
    close: () => input.close(),
  }
}

export async function openTable(path: string, options: TableOptions): Promise<Table> {
  const file = await openFile(path, options.encoding)
  try {
    return await file.table(options)
  } catch (error) {
    await file.close()
    throw error
  }
}

function tableOf(input: Input, content: TableContent): Table {
  return {
    sourceColumns: content.sourceColumns,
    columns: numericNames(content.sourceColumns),
    notes: input.gzipped ? ['The file is gzipped.', ...content.notes] : content.notes,
    get skipped() {
      return content.skipped()
    },
    batches: (rowsPerBatch) => content.batches(rowsPerBatch),
    close: () => input.close(),
  }
}

/** Says a warning only for the first line that it applies to. */
function once(warn: (message: string) => void): (message: string) => void {
  const said = new Set<string>()
  return (message) => {
    if (said.size < MOST_WARNINGS && said.size < said.add(message.replace(/line \d+/, '')).size) warn(message)
  }
}
