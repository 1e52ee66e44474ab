import { refuse } from '../../support/errors'
import type { TableOptions } from '../fields/table'
import { checkTimezone } from '../fields/zones'
import { AVRO_MAGIC, avroRecords, openAvroContainer } from './avro'
import { openDelimited } from './csv/reader'
import { asText } from './io/encoding'
import { GZIP_MAGIC, openInput, type Input } from './io/input'
import { isJsonLines, oneRecordToALine, openJsonLines } from './json'
import { NPY_MAGIC, openNpy } from './npy'
import { openParquet, PARQUET_MAGIC } from './parquet/reader'
import { isOtlp, lineRecords, protobufRecords, recordFile, type RecordFile } from './records'
import { Table } from './table/rows'
import { unpacked, ZIP_MAGIC } from './zip'

const MOST_WARNINGS = 20

type FileOptions = Pick<TableOptions, 'encoding' | 'table'>

const BINARY_FORMATS = [
  { format: 'npy', magic: NPY_MAGIC, open: openNpy },
  { format: 'avro', magic: AVRO_MAGIC, open: openAvroContainer },
  { format: 'parquet', magic: PARQUET_MAGIC, open: openParquet },
] as const

/** Formats that people will try, by their first bytes, with the way out of each. */
const OTHER_FORMATS = [
  [ZIP_MAGIC, 'an archive within an archive. Unpack it'],
  ['\xd0\xcf\x11\xe0', 'an .xls workbook, or one with a password. Save it as .xlsx with none, or as CSV'],
  ['\x89HDF', 'an HDF5 file. Export the data set as Parquet, CSV or .npy'],
  ['BZh91AY', 'compressed with bzip2. Pipe it through bzcat into --input -'],
  ['\xfd7zXZ', 'compressed with xz. Pipe it through xzcat into --input -'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd. Pipe it through zstdcat into --input -'],
  [GZIP_MAGIC, 'gzipped within another archive. Pipe it through zcat into --input -'],
]

/** An open file whose format is known. It is read once, in one of two ways. */
export class DataFile {
  readonly name = this.input.name
  readonly close = (): Promise<void> => closeAll(this.input.opened)
  private readonly binary = BINARY_FORMATS.find(({ magic }) => this.input.head.startsWith(magic))
  readonly format = this.binary?.format ?? (this.hasProto || isOtlp(this.input.head) ? 'protobuf' : 'text')

  constructor(
    private readonly input: Input & { isSheet?: boolean },
    private readonly encoding: string | undefined,
    private readonly hasProto: boolean,
  ) {
    for (const [magic, what] of OTHER_FORMATS) refuse(input.head.startsWith(magic), `${input.name} is ${what}.`)
  }

  /** Learns its layout from its content. @throws UsageError if it cannot be read, or can be read in two ways. */
  async table(given: TableOptions): Promise<Table> {
    const { input, name, format } = this
    const options = { ...given, ...(input.isSheet && { delimiter: ',' }), warn: given.warn && once(given.warn) }
    if (options.timezone) checkTimezone(options.timezone)
    if (this.binary) return new Table(await this.binary.open(input, options), this.close)
    refuse(format === 'protobuf', `${name} looks like Protobuf. Add --source otlp, or give its schema with --proto.`)
    const text = await oneRecordToALine(asText(input, this.encoding, options.warn))
    const open = !input.isSheet && (await isJsonLines(text)) ? openJsonLines : openDelimited
    return new Table(await open(text, options), this.close)
  }

  /** As the records of a topic. With `keepsArrays`, a JSON array is one record. */
  async records(keepsArrays: boolean): Promise<RecordFile> {
    const { input, name, format } = this
    if (format === 'protobuf') return protobufRecords(input, this.hasProto)
    if (format === 'avro') return avroRecords(input)
    const what = format === 'npy' ? 'a NumPy array' : 'Parquet'
    refuse(format !== 'text', `${name} is ${what}, which has no records for --each or --source.`)
    const text = await oneRecordToALine(asText(input, this.encoding), keepsArrays)
    return recordFile(text, 'Each line of the file is a record.', (pass) => lineRecords(text, pass))
  }
}

/** Opens a file, or standard input for `-`. @throws UsageError if its format is not one that can be read. */
export function openFile(path: string, options: FileOptions, hasProto = false): Promise<DataFile> {
  const opened: Input['opened'] = []
  return closingOnFailure({ close: () => closeAll(opened) }, async () => {
    const input = await unpacked(await openInput(path, opened), options.table)
    return new DataFile(input, input.isSheet ? undefined : options.encoding, hasProto)
  })
}

export async function openTable(path: string, options: TableOptions): Promise<Table> {
  const file = await openFile(path, options)
  return closingOnFailure(file, () => file.table(options))
}

export function closingOnFailure<T>(file: Pick<DataFile, 'close'>, work: () => Promise<T>): Promise<T> {
  return work().catch((error: unknown) => file.close().then(() => Promise.reject(error as Error)))
}

async function closeAll(opened: Input['opened']): Promise<void> {
  while (opened.length > 0) await opened.pop()?.close()
}

/** Says a warning only for the first line that it applies to. */
function once(warn: (message: string) => void): (message: string) => void {
  const said = new Set<string>()
  return (message) => {
    if (said.size < MOST_WARNINGS && said.size < said.add(message.replace(/line \d+/, '')).size) warn(message)
  }
}
