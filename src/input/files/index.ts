import { refuse } from '../../support/errors'
import type { Table, TableOptions } from '../fields/table'
import { checkTimezone } from '../fields/zones'
import { AVRO_MAGIC } from './avro/blocks'
import { avroRecords, openAvroContainer } from './avro/reader'
import { openDelimited } from './csv/reader'
import { asText } from './io/encoding'
import { openInput, seekable, type Input } from './io/input'
import { oneRecordToALine } from './json-documents'
import { isJsonLines, openJsonLines } from './json-lines'
import { NPY_MAGIC } from './npy/header'
import { openNpy } from './npy/reader'
import { PARQUET_MAGIC } from './parquet/file'
import { openParquet } from './parquet/reader'
import { isOtlp, protobufRecords } from './samples/protobuf-records'
import { textRecords, type RecordFile } from './samples/records'
import { tableOf, type TablePlan } from './table/rows'
import { openArchive, ZIP_MAGIC } from './zip/archive'

const MOST_WARNINGS = 20

const BINARY_FORMATS = [
  [NPY_MAGIC, 'npy'],
  [AVRO_MAGIC, 'avro'],
  [PARQUET_MAGIC, 'parquet'],
] as const

/** Formats that people will try, by their first bytes, with the way out of each. */
const OTHER_FORMATS = [
  [ZIP_MAGIC, 'an archive within an archive. Unpack it'],
  ['\xd0\xcf\x11\xe0', 'an .xls workbook, or one with a password. Save it as .xlsx with none, or as CSV'],
  ['\x89HDF', 'an HDF5 file. Export the data set as Parquet, CSV or .npy'],
  ['BZh91AY', 'compressed with bzip2. Pipe it through bzcat into --input -'],
  ['\xfd7zXZ', 'compressed with xz. Pipe it through xzcat into --input -'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd. Pipe it through zstdcat into --input -'],
  ['\x1f\x8b', 'gzipped within another archive. Pipe it through zcat into --input -'],
]

/** An open file whose format is known. It is read once, in one of two ways. */
export interface DataFile {
  /** For messages. */
  readonly name: string
  readonly format: 'npy' | 'avro' | 'parquet' | 'protobuf' | 'text'
  /** Learns its layout from its content. @throws UsageError if it cannot be read, or can be read in two ways. */
  table(options: TableOptions): Promise<Table>
  /** As the records of a topic. With `keepsArrays`, a JSON array is one record. */
  records(keepsArrays: boolean): Promise<RecordFile>
  close(): Promise<void>
}

/** Opens a file, or standard input for `-`. @throws UsageError if its format is not one that can be read. */
export async function openFile(
  path: string,
  { encoding, table }: Pick<TableOptions, 'encoding' | 'table'>,
  hasProto = false,
): Promise<DataFile> {
  let input = await openInput(path)
  const notes = input.gzipped ? ['The file is gzipped.'] : []
  let isSheet = false
  try {
    // An archive may hold a workbook, which is an archive too.
    for (let depth = 0; depth < 2 && startsWith(input, ZIP_MAGIC); depth++) {
      const unpacked = await openArchive(input, table)
      ;({ input, isSheet } = unpacked)
      if (unpacked.hadSeveral) table = undefined
      notes.push(unpacked.note)
    }
    for (const [magic, what] of OTHER_FORMATS) refuse(startsWith(input, magic), `${input.name} is ${what}.`)
    const binary = BINARY_FORMATS.find(([magic]) => startsWith(input, magic))?.[1]
    const format = binary ?? (hasProto || isOtlp(input.head) ? 'protobuf' : 'text')
    const parquet = format === 'parquet' ? await seekable(input) : null
    const [{ name }, close] = [input, (): Promise<void> => (parquet ?? input).close()]
    if (isSheet) encoding = undefined

    const planOf = async (options: TableOptions): Promise<TablePlan> => {
      if (options.timezone) checkTimezone(options.timezone)
      if (parquet) return openParquet(parquet, name, options)
      if (format === 'npy') return openNpy(input, options)
      if (format === 'avro') return openAvroContainer(input, options)
      refuse(format === 'protobuf', `${name} looks like Protobuf. Add --source otlp, or give its schema with --proto.`)
      const text = await oneRecordToALine(asText(input, encoding, options.warn))
      if (isSheet) return openDelimited(text, { ...options, delimiter: ',' })
      return (await isJsonLines(text)) ? openJsonLines(text, options) : openDelimited(text, options)
    }
    const records = async (keepsArrays: boolean): Promise<RecordFile> => {
      const what = parquet ? 'Parquet' : 'a NumPy array'
      refuse(parquet ?? format === 'npy', `${name} is ${what}, which has no records for --each or --source.`)
      if (format === 'protobuf') return protobufRecords(input, hasProto)
      if (format === 'avro') return avroRecords(input)
      return textRecords(await oneRecordToALine(asText(input, encoding), keepsArrays))
    }
    const tableFor = async (options: TableOptions): Promise<Table> =>
      tableOf(await planOf({ ...options, warn: options.warn && once(options.warn) }), notes, close)
    return { name, format, table: tableFor, records, close }
  } catch (error) {
    await input.close()
    throw error
  }
}

function startsWith({ head }: Input, magic: string): boolean {
  return head.toString('latin1', 0, magic.length) === magic
}

export async function openTable(path: string, options: TableOptions): Promise<Table> {
  const file = await openFile(path, options)
  try {
    return await file.table(options)
  } catch (error) {
    await file.close()
    throw error
  }
}

/** Says a warning only for the first line that it applies to. */
function once(warn: (message: string) => void): (message: string) => void {
  const said = new Set<string>()
  return (message) => {
    if (said.size < MOST_WARNINGS && said.size < said.add(message.replace(/line \d+/, '')).size) warn(message)
  }
}
