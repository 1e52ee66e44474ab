import type { FileHandle } from 'node:fs/promises'
import { allocateDoubles, exchange, release, retain } from '../../../kernels/buffer-pool'
import { rowRange, type Matrix } from '../../../kernels/matrix'
import { UsageError } from '../../../support/errors'
import { bytesOf } from '../../../serde/binary/doubles'
import type { SourceColumn, TableBatch, TableContent, TableOptions } from '../../fields/table'
import { timeParser } from '../../fields/time-parser'
import { ByteReader } from '../io/byte-reader'
import type { Input } from '../io/input'
import { seekable } from '../io/seekable'
import { BatchBuilder } from '../table/batch-builder'
import { eraseMarkers, markIn, MissingValues, readNumber } from '../table/cells'
import { rolesOf } from '../table/roles'
import { TimeColumns } from '../table/time-columns'
import { readNpyHeader, type NpyHeader } from './header'

/** A column-major file is read in stripes of about this size, so that each column's read is worth its cost. */
const STRIPE_BYTES = 8 << 20

/** Fills `target` from this position among the array's bytes. */
type ReadAt = (target: Buffer, position: number) => Promise<void>

export async function openNpy(input: Input, options: TableOptions): Promise<TableContent> {
  const header = readNpyHeader(input.head, input.name)
  const { rows, columns, typeName } = header
  if (input.file && (await input.file.stat()).size !== header.dataStart + dataBytes(header))
    throw wrongSize(input, header)
  const all = Array.from({ length: columns }, (_, j): SourceColumn => ({
    name: `c${j + 1}`,
    position: j + 1,
    kind: 'number',
  }))
  const roles = rolesOf(all, options)
  const asStored = (value: number): number => (typeName === 'float32' ? Math.fround(value) : value)
  const missing = new MissingValues(roles.missing)
  const markers = all.map(({ name }) => missing.forColumn(name).numbers.map(asStored))
  const sourceColumns = all.map((column, j): SourceColumn => {
    return { ...column, kind: roles.time.includes(j) ? 'time' : roles.labels.includes(j) ? 'text' : 'number' }
  })
  const selection: Selection = {
    kept: [...all.keys()].filter((j) => sourceColumns[j].kind === 'number'),
    labels: roles.labels,
    timeOf: roles.time.length > 0 ? timeReader(roles.time, options) : null,
    where: roles.where.map(({ column, value }) => ({ column, value: asStored(readNumber(value, markIn(value))) })),
    skipped: 0,
  }
  return {
    sourceColumns,
    notes: [`The file is a NumPy array of ${rows} × ${columns} ${typeName}.`],
    skipped: () => selection.skipped,
    batches(rowsPerBatch) {
      const whole = numbered(matrices(input, header, rowsPerBatch), markers)
      const takesAll = selection.kept.length === columns && roles.where.length === 0
      return takesAll ? whole : selected(whole, columns, selection, rowsPerBatch)
    },
  }
}

interface Selection {
  readonly kept: readonly number[]
  readonly labels: readonly number[]
  /** The time of the row that starts at `at`. */
  readonly timeOf: ((values: Float64Array, at: number) => number) | null
  readonly where: readonly { readonly column: number; readonly value: number }[]
  skipped: number
}

function timeReader(columns: readonly number[], options: TableOptions): NonNullable<Selection['timeOf']> {
  const { ofNumber, ofText } = timeParser(options)
  if (columns.length === 1) return (values, at) => ofNumber(values[at + columns[0]])
  const parts = new TimeColumns(columns.map(() => ''))
  return (values, at) => {
    const cells = columns.map((column) => String(values[at + column]))
    return ofText(options.timeFormat ? cells.join(' ') : parts.text(cells))
  }
}

/** An infinity is left as it is: finding it would cost a pass over the data that the caller makes anyway. */
async function* numbered(source: AsyncIterable<Matrix>, markers: readonly number[][]): AsyncIterable<TableBatch> {
  let first = 1
  for await (const { rows, data } of source) {
    eraseMarkers(data, markers)
    yield { rows, values: data, times: null, rowNumbers: first, faults: [] }
    first += rows
  }
}

async function* selected(
  source: AsyncIterable<TableBatch>,
  columns: number,
  selection: Selection,
  rowsPerBatch: number,
): AsyncIterable<TableBatch> {
  const { kept, labels, timeOf, where } = selection
  const fresh = (): BatchBuilder => new BatchBuilder(rowsPerBatch, kept.length, timeOf !== null)
  let batch = fresh()
  let rowNumber = 0
  for await (const { values } of source) {
    for (let at = 0; at < values.length; at += columns) {
      rowNumber++
      if (where.some(({ column, value }) => values[at + column] !== value)) {
        selection.skipped++
        continue
      }
      for (let j = 0, to = batch.offset; j < kept.length; j++) batch.values[to++] = values[at + kept[j]]
      const timeMs = timeOf ? timeOf(values, at) : 0
      if (Number.isNaN(timeMs)) batch.fault(null, 'no-time', `row ${rowNumber} has no time that can be read`)
      if (labels.length > 0)
        batch.label(labels.map((j) => (Number.isNaN(values[at + j]) ? '' : String(values[at + j]))))
      batch.add(rowNumber, timeMs)
      if (!batch.isFull) continue
      yield batch.finish()
      batch = fresh()
    }
  }
  if (!batch.isEmpty) yield batch.finish()
}

async function* matrices(input: Input, header: NpyHeader, rowsPerBatch: number): AsyncIterable<Matrix> {
  const copy = header.columnMajor && !input.file ? await seekable(input) : null
  const batchesPerRead = header.columnMajor ? Math.ceil(STRIPE_BYTES / (rowsPerBatch * header.columns * 8)) : 1
  const step = rowsPerBatch * batchesPerRead
  let readAt: ReadAt
  const load = (first: number): Promise<Matrix> => {
    const rows = Math.max(0, Math.min(step, header.rows - first))
    const loading = (header.columnMajor ? readStripe : readRows)(readAt, header, first, rows)
    // The next rows are read while these are used, and may never be asked for.
    loading.catch(() => {})
    return loading
  }
  try {
    if (copy && copy.size !== header.dataStart + dataBytes(header)) throw wrongSize(input, header)
    readAt = await arrayBytes({ ...input, file: copy?.file ?? input.file }, header)
    for (let first = 0, next = load(0); first < header.rows;) {
      const matrix = await next
      next = load((first += step))
      for (let row = 0; row < matrix.rows; row += rowsPerBatch) {
        // The batches of one stripe share its memory.
        const batch = rowRange(matrix, row, Math.min(matrix.rows, row + rowsPerBatch))
        yield { ...batch, data: retain(batch.data) }
      }
      release(matrix.data)
    }
  } finally {
    await copy?.close()
  }
}

async function readRows(readAt: ReadAt, header: NpyHeader, first: number, rows: number): Promise<Matrix> {
  const { columns, elementBytes } = header
  const memory = allocateDoubles(Math.ceil((rows * columns * elementBytes) / 8))
  const bytes = bytesOf(memory).subarray(0, rows * columns * elementBytes)
  await readAt(bytes, first * columns * elementBytes)
  return { rows, columns, data: exchange(memory, toDoubles(bytes, header)) }
}

async function readStripe(readAt: ReadAt, header: NpyHeader, first: number, rows: number): Promise<Matrix> {
  const { columns, elementBytes } = header
  const columnBytes = rows * elementBytes
  const bytes = Buffer.allocUnsafeSlow(columns * columnBytes)
  const readColumn = (j: number): Promise<void> =>
    readAt(bytes.subarray(j * columnBytes, (j + 1) * columnBytes), (j * header.rows + first) * elementBytes)
  await Promise.all(Array.from({ length: columns }, (_, j) => readColumn(j)))
  return { rows, columns, data: interleaved(toDoubles(bytes, header), rows, columns) }
}

function interleaved(byColumn: Float64Array, rows: number, columns: number): Float64Array {
  const data = allocateDoubles(rows * columns)
  for (let i = 0; i < rows; i++) for (let j = 0; j < columns; j++) data[i * columns + j] = byColumn[j * rows + i]
  return data
}

function toDoubles(bytes: Buffer, { bigEndian, elementBytes, elements, typeName }: NpyHeader): Float64Array {
  if (bigEndian && elementBytes > 1) bytes[elementBytes === 8 ? 'swap64' : elementBytes === 4 ? 'swap32' : 'swap16']()
  const stored = new elements(bytes.buffer, bytes.byteOffset, bytes.length / elementBytes)
  if (typeName === 'float64') return stored as Float64Array
  return elementBytes === 8 ? Float64Array.from(stored, Number) : new Float64Array(stored as ArrayLike<number>)
}

/** A stream serves reads only in order. */
async function arrayBytes(input: Input, header: NpyHeader): Promise<ReadAt> {
  const { file } = input
  const check = (got: number, wanted: number): void => {
    if (got < wanted) throw wrongSize(input, header)
  }
  if (file) return async (target, at) => check(await fill(file, target, header.dataStart + at), target.length)
  const stream = new ByteReader(input.read())
  await stream.read(header.dataStart)
  let unread = dataBytes(header)
  return async (target: Buffer): Promise<void> => {
    check(await stream.readInto(target), target.length)
    // Reading to the very end is also what checks a gzip file's checksum.
    if ((unread -= target.length) === 0 && !(await stream.atEnd())) throw wrongSize(input, header)
  }
}

async function fill(file: FileHandle, target: Buffer, position: number): Promise<number> {
  let filled = 0
  while (filled < target.length) {
    const { bytesRead } = await file.read(target, filled, target.length - filled, position + filled)
    if (bytesRead === 0) break
    filled += bytesRead
  }
  return filled
}

function dataBytes({ rows, columns, elementBytes }: NpyHeader): number {
  return rows * columns * elementBytes
}

function wrongSize(input: Input, { rows, columns }: NpyHeader): UsageError {
  return new UsageError(
    `${input.name} is not the size of the ${rows} × ${columns} array that it declares. Copy it again, or save one array to a file.`,
  )
}
