// Puts a window's Q in the order of its input rows.
import { allocateDoubles } from '../kernels/buffer-pool'
import { type Matrix, rowRange } from '../kernels/matrix'
import type { Manifest } from '../runs/run'
import { sortRows } from '../input/files/sort/external-sort'
import { type DeviceQRows, ORIGIN_WIDTH } from '../serde/records/fleet'
import type { LateQRows } from '../serde/records/late'
import type { QRows } from '../serde/records/published'
import { isoTime } from '../support/iso-time'
import { buildsRows, rowLabel } from './published'

export interface LabelledRows {
  readonly matrix: Matrix
  readonly labelOf: (row: number) => string
}

interface NumberedRun {
  readonly row: number
  readonly matrix: Matrix
}

interface NumberedRows {
  readonly matrix: Matrix
  /** The same count of them for each row. */
  readonly numbers: readonly number[]
}

/** Rows of Q with the identity of each, whether a device's or a single matrix's. */
export type TallRows = Omit<DeviceQRows, 'firstRow'> & Partial<Pick<LateQRows, 'rowKeys'>>

const SORTED_BATCH_BYTES = 1 << 20
const SORT_MEMORY_BYTES = 32 << 20

/** `partitions` has each partition's records of the window, in order. */
export function inInputOrder(
  partitions: readonly AsyncIterable<QRows>[],
  width: number,
  { origin, choices }: Manifest,
): AsyncIterable<LabelledRows> {
  if (origin !== 'file') return oneAfterAnother(partitions)
  // A file with a time column was published in order of time, which need not be its own.
  return choices.time === undefined ? mergedByRowNumber(partitions) : sortedByNumber(withRowNumbers(partitions), width)
}

async function* oneAfterAnother(partitions: readonly AsyncIterable<QRows>[]): AsyncGenerator<LabelledRows> {
  for (const records of partitions) {
    for await (const { partition, matrix, sources } of records) {
      const labels = (): string[] =>
        sources.flatMap(({ offset, index, count }) =>
          Array.from({ length: count }, (_, i) => rowLabel({ partition, offset, index: index + i, row: 0 })),
        )
      let made: string[] | undefined
      yield { matrix, labelOf: (row) => (made ??= labels())[row] }
    }
  }
}

async function* runsOf(records: AsyncIterable<QRows>): AsyncGenerator<NumberedRun, undefined> {
  for await (const { matrix, sources } of records) {
    let at = 0
    for (const { row, count } of sources) yield { row, matrix: rowRange(matrix, at, (at += count)) }
  }
}

async function* mergedByRowNumber(partitions: readonly AsyncIterable<QRows>[]): AsyncGenerator<LabelledRows> {
  const readers = partitions.map(runsOf)
  try {
    const heads: (NumberedRun | undefined)[] = []
    for (const reader of readers) heads.push((await reader.next()).value)
    for (;;) {
      const rows = heads.map((head) => head?.row ?? Infinity)
      const first = rows.indexOf(Math.min(...rows))
      const head = heads.at(first)
      if (!head) return
      yield { matrix: head.matrix, labelOf: (row) => `${head.row + row}` }
      heads[first] = (await readers[first].next()).value
    }
  } finally {
    for (const reader of readers) await reader.return(undefined)
  }
}

/** A device's records are in order of time. Rows that are a file's own go back into the file's order. */
export async function* inDeviceOrder(
  records: AsyncIterable<DeviceQRows>,
  { rows, width }: { rows: number; width: number },
  { origin, settings, choices }: Manifest,
): AsyncGenerator<LabelledRows> {
  const built = buildsRows(settings)
  async function* numbered(): AsyncGenerator<NumberedRows> {
    for await (const record of records)
      yield { matrix: record.matrix, numbers: Array.from(record.times, (_, i) => originOf(record, i).row) }
  }
  if (origin === 'file' && choices.time !== undefined && !built) {
    yield* sortedByNumber(numbered(), width, rows)
    return
  }
  for await (const record of records) {
    const { matrix, times } = record
    yield { matrix, labelOf: (row) => (built ? (isoTime(times[row]) ?? '') : rowLabel(originOf(record, row))) }
  }
}

/** The rows of a window's parts, in the order that they would have had on time: a device's by time, others by offset. */
export function inMergedOrder(
  records: AsyncIterable<TallRows>,
  { rows, width }: { rows: number; width: number },
  { settings }: Manifest,
): AsyncIterable<LabelledRows> {
  async function* numbered(): AsyncGenerator<NumberedRows> {
    for await (const { matrix, times, origins } of records) {
      const numbersOf = (timeMs: number, i: number): number[] => [
        settings.fleet ? timeMs : 0,
        ...origins.subarray(i * ORIGIN_WIDTH, (i + 1) * ORIGIN_WIDTH),
      ]
      yield { matrix, numbers: Array.from(times, numbersOf).flat() }
    }
  }
  const labelOf = ([timeMs, partition, offset, index, row]: Float64Array): string =>
    buildsRows(settings) ? (isoTime(timeMs) ?? '') : rowLabel({ partition, offset, index, row })
  return sortedByNumber(numbered(), width, rows, { count: 1 + ORIGIN_WIDTH, labelOf })
}

/** The input record of a row, or of its first sample. */
export function originOf({ origins }: Pick<DeviceQRows, 'origins'>, at: number): Parameters<typeof rowLabel>[0] {
  const [partition, offset, index, row] = origins.subarray(at * ORIGIN_WIDTH, (at + 1) * ORIGIN_WIDTH)
  return { partition, offset, index, row }
}

async function* withRowNumbers(partitions: readonly AsyncIterable<QRows>[]): AsyncGenerator<NumberedRows> {
  for (const records of partitions) {
    for await (const { matrix, sources } of records) {
      yield { matrix, numbers: sources.flatMap(({ row, count }) => Array.from({ length: count }, (_, i) => row + i)) }
    }
  }
}

/** A small window, if `total` tells of one, gets no more memory than it needs. */
async function* sortedByNumber(
  parts: AsyncIterable<NumberedRows>,
  width: number,
  total = Infinity,
  { count, labelOf } = { count: 1, labelOf: (numbers: Float64Array): string => `${numbers[0]}` },
): AsyncGenerator<LabelledRows> {
  const stride = count + width
  async function* joined(): AsyncGenerator<Matrix> {
    for await (const { matrix, numbers } of parts) {
      const data = allocateDoubles(matrix.rows * stride)
      for (let i = 0; i < matrix.rows; i++) {
        for (let j = 0; j < count; j++) data[i * stride + j] = numbers[i * count + j]
        data.set(rowRange(matrix, i, i + 1).data, i * stride + count)
      }
      yield { rows: matrix.rows, columns: stride, data }
    }
  }
  const memoryBytes = Math.min(SORT_MEMORY_BYTES, 4 * total * 8 * stride)
  for await (const { rows, data } of sortRows(
    joined(),
    count,
    Math.ceil(SORTED_BATCH_BYTES / (8 * stride)),
    memoryBytes,
  )) {
    const values = allocateDoubles(rows * width)
    for (let i = 0; i < rows; i++) values.set(data.subarray(i * stride + count, (i + 1) * stride), i * width)
    const numbersOf = (row: number): Float64Array => data.subarray(row * stride, row * stride + count)
    yield { matrix: { rows, columns: width, data: values }, labelOf: (row) => labelOf(numbersOf(row)) }
  }
}
