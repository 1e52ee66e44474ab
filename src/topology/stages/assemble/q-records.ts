import { type Matrix, rowRange } from '../../../kernels/matrix'
import { type QBlock, type RowSource, sourceBytes } from '../../../serde/records/pipeline'
import { qRowsFormat } from '../../../serde/records/published'
import type { OutputRecord, StageContext } from '../../stage'

const FRAMING_BYTES = 128
/** The input's key becomes the record's only up to this size, so that it cannot push a message past the limit. */
const MAX_KEY_BYTES = 4096

/** A block of Q as records that each fit one message, so that a reader never has to join parts. */
export function qRecords(block: QBlock, q: Matrix, context: StageContext): OutputRecord[] {
  const { settings, partition, schemaIds } = context
  const records: OutputRecord[] = []
  let start = 0
  for (const sources of fitToRecords(block, 8 * q.columns, context)) {
    const end = sources.reduce((sum, source) => sum + source.count, start)
    const [firstRow, matrix] = [block.firstRow + start, rowRange(q, start, end)]
    const ownKey = settings.qPerRow && (sources[0].key?.length ?? 0) <= MAX_KEY_BYTES
    const key = ownKey ? sources[0].key : `${block.window}/${partition}/${firstRow}`
    const rows = { window: block.window, partition, firstRow, matrix, sources }
    records.push({ channel: 'q', partition, key, value: qRowsFormat.write(rows, schemaIds) })
    start = end
  }
  return records
}

function* fitToRecords({ sources }: QBlock, valueBytes: number, context: StageContext): Generator<RowSource[]> {
  const [perRow, wholeRoom] = [context.settings.qPerRow, context.maxValueBytes - FRAMING_BYTES]
  let record: RowSource[] = []
  let room = wholeRoom
  for (const source of sources) {
    const rowBytes = valueBytes + (source.times.length > 0 ? 8 : 0)
    const fixedBytes = sourceBytes(source) - source.times.byteLength
    for (let done = 0; done < source.count;) {
      if (record.length > 0 && (perRow || room < fixedBytes + rowBytes)) {
        yield record
        record = []
        room = wholeRoom
      }
      const fitting = perRow ? 1 : Math.max(1, Math.floor((room - fixedBytes) / Math.max(1, rowBytes)))
      const count = Math.min(source.count - done, fitting)
      record.push(count === source.count ? source : part(source, done, count))
      room -= fixedBytes + count * rowBytes
      done += count
    }
  }
  if (record.length > 0) yield record
}

function part(source: RowSource, start: number, count: number): RowSource {
  const times = source.times.subarray(start, start + count)
  const row = source.row === 0 ? 0 : source.row + start
  return { ...source, index: source.index + start, count, timeMs: times.at(0) ?? source.timeMs, times, row }
}
