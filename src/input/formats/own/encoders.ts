import type { FileRows, PackedRows, Row } from '#records'
import type { Matrix } from '../../../kernels/matrix'
import { refuse } from '../../../support/errors'
import { bytesOf } from '../../../serde/binary/doubles'
import { RecordFormat } from '../../../serde/binary/record-format'
import { MAX_FIELDS } from '../../fields/limits'
import type { CellFault, TableBatch } from '../../fields/table'

export const ROW = new RecordFormat<Row>('Row')
export const PACKED_ROWS = new RecordFormat<PackedRows>('PackedRows')
export const FILE_ROWS = new RecordFormat<FileRows>('FileRows')

type Names = Row['columns']

export const MAX_DETAIL_LENGTH = 200
const DETAIL_BYTES_PER_RECORD = 64 * 1024

/** `header` replaces the single-object framing: pass `confluentHeader(id)` with a registry. */
export function encodeRow(
  row: { columns: Names; timeMs: number | null; values: ArrayLike<number> },
  header?: Buffer,
): Buffer {
  const time = row.timeMs === null ? null : Math.floor(row.timeMs)
  return ROW.encode({ columns: row.columns, time, values: Array.from(row.values) }, header)
}

export function encodePackedRows(
  rows: { readonly columns: Names; readonly matrix: Matrix; readonly times: Float64Array | null },
  header?: Buffer,
): Buffer {
  return PACKED_ROWS.encode(pack(rows.columns, rows.matrix, rows.times), header)
}

/** Beyond its numbers and names, the record takes at most 64 KiB, and 26 bytes for each fault. */
export function encodeFileRows(columns: readonly string[], batch: TableBatch): Buffer {
  const { rows, values, times, rowNumbers } = batch
  const packed = pack(columns, { rows, columns: columns.length, data: values }, times)
  const faults = withBoundedDetail(batch.faults)
  const numbers = typeof rowNumbers === 'number' ? rowNumbers : bytesOf(rowNumbers.subarray(0, rows))
  return FILE_ROWS.encode({ ...packed, rowNumbers: numbers, faults })
}

function pack(columns: Names, { rows, columns: width, data }: Matrix, times: Float64Array | null): PackedRows {
  refuse(width < 1 || width > MAX_FIELDS, `A row must have 1 to ${MAX_FIELDS} values, not ${width}.`)
  const areFit = columns === null || (columns.length === width && areDistinctNames(columns))
  refuse(!areFit, `Rows of ${width} values need ${width} column names, all different and none empty.`)
  const values = bytesOf(data.subarray(0, rows * width))
  return { columns, width, values, times: times && bytesOf(times.subarray(0, rows)) }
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
