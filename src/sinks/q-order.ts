// Puts a window's Q in the order of its input rows.
import { sortRows } from '../input/files/sort/external-sort'
import { allocateDoubles } from '../kernels/buffer-pool'
import { type Matrix, rowRange } from '../kernels/matrix'
import { buildsRows, rowLabel } from '../runs/published'
import type { Manifest } from '../runs/run'
import { type DeviceQRows, ORIGIN_WIDTH } from '../serde/records/fleet'
import type { LateQRows } from '../serde/records/late'
import type { QRows } from '../serde/records/published'
import { isoTime } from '../support/iso-time'
import { rowsOfSources } from '../topology/late-parts'

export type QRecord = QRows | DeviceQRows | LateQRows

/** Rows of Q with the identity of each, whether a device's or a single matrix's. */
export type TallRows = Omit<DeviceQRows, 'firstRow'> & Partial<Pick<LateQRows, 'rowKeys'>>

export interface LabelledRows {
  readonly matrix: Matrix
  readonly labelOf: (row: number) => string
}

type NumberedRun = { readonly row: number; readonly matrix: Matrix }
type Readers = readonly AsyncIterable<QRecord>[]

const SORTED_BATCH_BYTES = 1 << 20
const SORT_MEMORY_BYTES = 32 << 20

export function asTallRows(record: QRecord): TallRows {
  if ('key' in record) return record
  const { window, partition, matrix, sources } = record
  return { key: '', window, matrix, input: null, ...rowsOfSources(partition, sources, matrix.rows) }
}

/** The input record of a row, or of its first sample. */
export function originOf({ origins }: Pick<DeviceQRows, 'origins'>, at: number): Parameters<typeof rowLabel>[0] {
  const from = at * ORIGIN_WIDTH
  return { partition: origins[from], offset: origins[from + 1], index: origins[from + 2], row: origins[from + 3] }
}

/**
 * A file's own rows go by their numbers, a device's by time, and others by partition and offset.
 * Each reader has one partition's records, or the late ones.
 */
export function inInputOrder(
  readers: Readers,
  shape: { rows: number; late: number; width: number },
  { origin, choices, settings }: Manifest,
): AsyncIterable<LabelledRows> {
  const built = buildsRows(settings)
  const labelOf = (rows: Pick<TallRows, 'times' | 'origins'>, at: number): string =>
    built ? (isoTime(rows.times[at]) ?? '') : rowLabel(originOf(rows, at))
  if (origin === 'file' && !built) {
    // A file with a time column was published in order of time, which need not be its own.
    if (choices.time !== undefined || shape.late > 0)
      return sorted(
        readers,
        shape,
        1,
        (rows, at) => [originOf(rows, at).row],
        ([row]) => `${row}`,
      )
    if (!settings.fleet) return mergedByRowNumber(readers as AsyncIterable<QRows>[])
  }
  if (shape.late === 0) return oneAfterAnother(readers, labelOf)
  return sorted(
    readers,
    shape,
    1 + ORIGIN_WIDTH,
    (rows, at) => [settings.fleet ? rows.times[at] : 0, ...Object.values(originOf(rows, at))],
    (numbers) => labelOf({ times: numbers, origins: numbers.subarray(1) }, 0),
  )
}

async function* oneAfterAnother(
  readers: Readers,
  labelOf: (rows: TallRows, at: number) => string,
): AsyncGenerator<LabelledRows> {
  for (const records of readers) {
    for await (const record of records) {
      let rows: TallRows | undefined
      yield { matrix: record.matrix, labelOf: (at) => labelOf((rows ??= asTallRows(record)), at) }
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
}

/** By `count` numbers for each row, from which its label is made too. A small window gets no more memory than it needs. */
async function* sorted(
  readers: Readers,
  { rows: total, width }: { rows: number; width: number },
  count: number,
  numbersOf: (rows: TallRows, at: number) => number[],
  labelOf: (numbers: Float64Array) => string,
): AsyncGenerator<LabelledRows> {
  const stride = count + width
  async function* joined(): AsyncGenerator<Matrix> {
    for (const records of readers) {
      for await (const record of records) {
        const [rows, { matrix }] = [asTallRows(record), record]
        const data = allocateDoubles(matrix.rows * stride)
        for (let i = 0; i < matrix.rows; i++) {
          data.set(numbersOf(rows, i), i * stride)
          data.set(rowRange(matrix, i, i + 1).data, i * stride + count)
        }
        yield { rows: matrix.rows, columns: stride, data }
      }
    }
  }
  const [batchRows, memoryBytes] = [SORTED_BATCH_BYTES / (8 * stride), Math.min(SORT_MEMORY_BYTES, 32 * total * stride)]
  for await (const { rows, data } of sortRows(joined(), count, Math.ceil(batchRows), memoryBytes)) {
    const values = allocateDoubles(rows * width)
    for (let i = 0; i < rows; i++) values.set(data.subarray(i * stride + count, (i + 1) * stride), i * width)
    const numbersAt = (row: number): Float64Array => data.subarray(row * stride, row * stride + count)
    yield { matrix: { rows, columns: width, data: values }, labelOf: (row) => labelOf(numbersAt(row)) }
  }
}
