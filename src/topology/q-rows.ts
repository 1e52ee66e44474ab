// Rows of Q as records that each fit one message, so that a reader never has to join parts. A single matrix's rows say
// in runs where they came from. A device's and a late part's say so one by one.
import { type Matrix, rowRange } from '../kernels/matrix'
import { type DeviceQRows, ORIGIN_WIDTH, deviceQRowsFormat } from '../serde/records/fleet'
import { type QBlock, type RowSource, sourceBytes } from '../serde/records/pipeline'
import { qRowsFormat } from '../serde/records/published'
import type { OutputRecord, StageContext } from './stage'

const FRAMING_BYTES = { matrix: 128, device: 8192 }
/** The input's key becomes the record's only up to this size, so that it cannot push a message past the limit. */
const MAX_KEY_BYTES = 4096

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

/** For a device. */
export function addQRecords(records: OutputRecord[], rows: DeviceQRows, context: StageContext): OutputRecord[] {
  const { settings, partition, schemaIds, maxValueBytes } = context
  for (const piece of piecesOf(rows, settings.qPerRow ? 0 : maxValueBytes - FRAMING_BYTES.device))
    records.push({ channel: 'q', partition, key: rows.key, value: deviceQRowsFormat.write(piece, schemaIds) })
  return records
}

/** For a single matrix. */
export function qRecords(block: QBlock, q: Matrix, context: StageContext): OutputRecord[] {
  const { settings, partition, schemaIds, maxValueBytes } = context
  const pieces: { start: number; room: number; sources: RowSource[] }[] = []
  let row = 0
  for (const source of block.sources) {
    const rowBytes = 8 * q.columns + (source.times.length > 0 ? 8 : 0)
    const fixedBytes = sourceBytes(source) - source.times.byteLength
    for (let done = 0, count; done < source.count; done += count, row += count) {
      let piece = pieces.at(-1)
      if (!piece || settings.qPerRow || piece.room < fixedBytes + rowBytes)
        pieces.push((piece = { start: row, room: maxValueBytes - FRAMING_BYTES.matrix, sources: [] }))
      const fitting = settings.qPerRow ? 1 : Math.max(1, Math.floor((piece.room - fixedBytes) / Math.max(1, rowBytes)))
      count = Math.min(source.count - done, fitting)
      piece.sources.push(count === source.count ? source : part(source, done, count))
      piece.room -= fixedBytes + count * rowBytes
    }
  }
  return pieces.map(({ start, sources }, i) => {
    const [firstRow, matrix] = [block.firstRow + start, rowRange(q, start, pieces.at(i + 1)?.start ?? row)]
    const ownKey = settings.qPerRow && (sources[0].key?.length ?? 0) <= MAX_KEY_BYTES
    const key = ownKey ? sources[0].key : `${block.window}/${partition}/${firstRow}`
    const rows = { window: block.window, partition, firstRow, matrix, sources }
    return { channel: 'q', partition, key, value: qRowsFormat.write(rows, schemaIds) }
  })
}

function part(source: RowSource, start: number, count: number): RowSource {
  const times = source.times.subarray(start, start + count)
  const row = source.row === 0 ? 0 : source.row + start
  return { ...source, index: source.index + start, count, timeMs: times.at(0) ?? source.timeMs, times, row }
}
