// Rows of Q that say one by one where they came from, as a device's and a late part's do.
import { type Matrix, rowRange } from '../kernels/matrix'
import { type DeviceQRows, ORIGIN_WIDTH, deviceQRowsFormat } from '../serde/records/fleet'
import type { OutputRecord, StageContext } from './stage'

const FRAMING_BYTES = 8192

/** Successive rows of one device's pane. */
export interface Block extends Omit<DeviceQRows, 'input'> {
  readonly columns: readonly string[]
}

export function qRowsOf(block: Block, matrix: Matrix, { settings }: Pick<StageContext, 'settings'>): DeviceQRows {
  const { key, window, firstRow, times, origins } = block
  return { key, window, firstRow, matrix, times, origins, input: settings.fleet?.keepInput ? block.matrix : null }
}

/** Pieces whose numbers each take at most `bytes`, or else single rows. */
export function piecesOf(rows: DeviceQRows, bytes: number, extraRowBytes = 0): DeviceQRows[] {
  const { firstRow, matrix, times, origins, input } = rows
  const rowBytes = 8 * (matrix.columns + (input?.columns ?? 0) + 1 + ORIGIN_WIDTH) + extraRowBytes
  const most = Math.max(1, Math.floor(bytes / rowBytes))
  if (matrix.rows <= most) return [rows]
  return Array.from({ length: Math.ceil(matrix.rows / most) }, (_, i) => {
    const [start, end] = [i * most, Math.min(matrix.rows, (i + 1) * most)]
    const numbers = { matrix: rowRange(matrix, start, end), input: input && rowRange(input, start, end) }
    const ownOrigins = origins.subarray(start * ORIGIN_WIDTH, end * ORIGIN_WIDTH)
    return { ...rows, ...numbers, firstRow: firstRow + start, times: times.subarray(start, end), origins: ownOrigins }
  })
}

/** Adds rows of Q as records that each fit one message, so that a reader never has to join parts. */
export function addQRecords(records: OutputRecord[], rows: DeviceQRows, context: StageContext): OutputRecord[] {
  const { settings, partition, schemaIds, maxValueBytes } = context
  for (const piece of piecesOf(rows, settings.qPerRow ? 0 : maxValueBytes - FRAMING_BYTES))
    records.push({ channel: 'q', partition, key: rows.key, value: deviceQRowsFormat.write(piece, schemaIds) })
  return records
}
