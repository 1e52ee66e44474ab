import { type Matrix, rowRange } from '../../../kernels/matrix'
import { type QBlock, type RowSource, sourceBytes } from '../../../serde/records/pipeline'
import { qRowsFormat } from '../../../serde/records/published'
import type { OutputRecord, StageContext } from '../../stage'

const FRAMING_BYTES = 128
/** The input's key becomes the record's only up to this size, so that it cannot push a message past the limit. */
const MAX_KEY_BYTES = 4096

/** A block of Q as records that each fit one message, so that a reader never has to join parts. */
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
        pieces.push((piece = { start: row, room: maxValueBytes - FRAMING_BYTES, sources: [] }))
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
