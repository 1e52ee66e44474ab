import { at, range, tabulate } from '../../../analysis/dense'
import { type Matrix, rowRange } from '../../../kernels/matrix'
import { type DeviceQRows, ORIGIN_WIDTH, deviceQRowsFormat } from '../../../serde/records/fleet'
import { deviceQBlockFormat } from '../../../serde/records/fleet-state'
import type { OutputRecord, StageContext } from '../../stage'
import type { BlockReader } from '../../stages/assemble/assemble'
import type { Block } from './blocks'

const FRAMING_BYTES = 8192

export function qRowsOf(
  key: string,
  window: number,
  block: Block,
  matrix: Matrix,
  { settings }: StageContext,
): DeviceQRows {
  const { firstRow, times, origins } = block
  return { key, window, firstRow, matrix, times, origins, input: settings.fleet?.keepInput ? block.matrix : null }
}

/** Rows of Q as records that each fit one message, so that a reader never has to join parts. */
export function deviceQRecords(
  rows: DeviceQRows,
  { settings, partition, schemaIds, maxValueBytes }: StageContext,
): OutputRecord[] {
  const { matrix, input } = rows
  const rowBytes = 8 * (matrix.columns + (input?.columns ?? 0) + 1 + ORIGIN_WIDTH)
  const perRecord = settings.qPerRow ? 1 : Math.max(1, Math.floor((maxValueBytes - FRAMING_BYTES) / rowBytes))
  const records: OutputRecord[] = []
  for (let start = 0; start < matrix.rows; start += perRecord) {
    const end = Math.min(matrix.rows, start + perRecord)
    const some =
      end - start === matrix.rows
        ? rows
        : {
            ...rows,
            firstRow: rows.firstRow + start,
            matrix: rowRange(matrix, start, end),
            times: rows.times.subarray(start, end),
            origins: rows.origins.subarray(start * ORIGIN_WIDTH, end * ORIGIN_WIDTH),
            input: input && rowRange(input, start, end),
          }
    records.push({ channel: 'q', partition, key: rows.key, value: deviceQRowsFormat.write(some, schemaIds) })
  }
  return records
}

/** To `assemble`, a device's window is known by its serial number. */
export const readDeviceBlock: BlockReader = (bytes, context) => {
  const { serial, index, rows } = deviceQBlockFormat.decode(bytes)
  const block = { window: serial, round: 0, index, firstRow: rows.firstRow, matrix: rows.matrix, sources: [] }
  function publish(matrix: Matrix, [, ...masks]: readonly Matrix[]): OutputRecord[] {
    const { input } = rows
    const mask = masks.find(({ columns }) => columns === input?.columns)
    const kept = range(mask?.columns ?? 0).filter((j) => mask?.data[j])
    const narrowed = input && mask ? tabulate(input.rows, kept.length, (i, j) => at(input, i, kept[j])) : input
    return deviceQRecords({ ...rows, matrix, input: narrowed }, context)
  }
  return { block, publish }
}
