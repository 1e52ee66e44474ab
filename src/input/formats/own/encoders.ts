import type { Matrix } from '../../../kernels/matrix'
import { UsageError } from '../../../support/errors'
import { bytesOf } from '../../../serde/binary/doubles'
import { RecordFormat } from '../../../serde/binary/record-format'
import { validTime } from '../../fields/cells'
import { MAX_FIELDS } from '../../fields/limits'
import type { CellFault, TableBatch } from '../../fields/table'

type Names = readonly string[] | null

interface Packed {
  readonly columns: Names
  readonly width: number
  readonly values: Buffer
  readonly times: Buffer | null
}

export const ROW = new RecordFormat<{ columns: Names; time: number | null; values: readonly number[] }>('Row')
export const PACKED_ROWS = new RecordFormat<Packed>('PackedRows')
export const FILE_ROWS = new RecordFormat<Packed & { rowNumbers: number | Buffer; faults: CellFault[] }>('FileRows')

export type OwnFormat = typeof ROW | typeof PACKED_ROWS | typeof FILE_ROWS
export const OWN_FORMATS: readonly OwnFormat[] = [ROW, PACKED_ROWS, FILE_ROWS]

export const MAX_DETAIL_LENGTH = 200
const DETAIL_BYTES_PER_RECORD = 64 * 1024

/** In all three encoders, `header` replaces the single-object framing: pass `confluentHeader(id)` with a registry. */
export function encodeRow(
  row: { readonly columns: Names; readonly timeMs: number | null; readonly values: ArrayLike<number> },
  header?: Buffer,
): Buffer {
  const { columns, timeMs, values } = row
  checkColumns(columns, values.length)
  if (timeMs !== null && Number.isNaN(validTime(timeMs))) {
    throw new UsageError(`A row's time is ${timeMs}. Give milliseconds since the epoch, or null.`)
  }
  const record = { columns, time: timeMs === null ? null : Math.floor(timeMs), values: Array.from(values) }
  return ROW.encode(record, header)
}

export function encodePackedRows(
  rows: { readonly columns: Names; readonly matrix: Matrix; readonly times: Float64Array | null },
  header?: Buffer,
): Buffer {
  return PACKED_ROWS.encode(pack(rows.columns, rows.matrix, rows.times), header)
}

/** Beyond its numbers and names, the record takes at most 64 KiB, and 26 bytes for each fault. */
export function encodeFileRows(columns: readonly string[], batch: TableBatch, header?: Buffer): Buffer {
  const { rows, values, times, rowNumbers } = batch
  const packed = pack(columns, { rows, columns: columns.length, data: values }, times)
  const faults = withBoundedDetail(batch.faults)
  const numbers = typeof rowNumbers === 'number' ? rowNumbers : bytesOf(rowNumbers.subarray(0, rows))
  return FILE_ROWS.encode({ ...packed, rowNumbers: numbers, faults }, header)
}

function pack(columns: Names, { rows, columns: width, data }: Matrix, times: Float64Array | null): Packed {
  checkColumns(columns, width)
  if (data.length < rows * width) throw new UsageError(`${rows} rows of ${width} need more than ${data.length} values.`)
  if (times && times.length < rows) throw new UsageError(`${rows} rows need more than ${times.length} times.`)
  const values = bytesOf(data.subarray(0, rows * width))
  return { columns, width, values, times: times && bytesOf(times.subarray(0, rows)) }
}

function checkColumns(columns: Names, width: number): void {
  if (width < 1 || width > MAX_FIELDS) throw new UsageError(`A row must have 1 to ${MAX_FIELDS} values, not ${width}.`)
  if (columns !== null && (columns.length !== width || !areDistinctNames(columns))) {
    throw new UsageError(`Rows of ${width} values need ${width} column names, all different and none empty.`)
  }
}

export function areDistinctNames(names: readonly string[]): boolean {
  return new Set(names).size === names.length && !names.includes('')
}

/** Each column has its own share, so that one which a run leaves out does not crowd out the others' details. */
function withBoundedDetail(faults: readonly CellFault[]): CellFault[] {
  const spent = new Map(faults.map(({ column }) => [column, 0]))
  const share = DETAIL_BYTES_PER_RECORD / spent.size
  return faults.map((fault) => {
    const detail = fault.detail.slice(0, MAX_DETAIL_LENGTH)
    const total = (spent.get(fault.column) ?? 0) + Buffer.byteLength(detail)
    spent.set(fault.column, total)
    return { ...fault, detail: total <= share ? detail : '' }
  })
}
