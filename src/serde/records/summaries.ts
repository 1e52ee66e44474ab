// Centred summaries, many to a record: those of parts as their windows close, and their rollups.
import type * as Avro from '#records'
import { zeros } from '../../kernels/matrix'
import { zeroedDoubles } from '../../kernels/small-arrays'
import { withRoom } from '../binary/doubles'
import { type Mutable, RecordFormat } from '../binary/record-format'
import type { Summary } from './pipeline'
import { Dictionary } from './routed'

export type Summaries = Avro.Summaries
export type Cover = Mutable<Avro.Cover>

/** One of a record's summaries, whose numbers are left where they are until they are wanted. */
export interface Entry extends Readonly<Record<'start' | 'end' | 'rows' | 'parts', number>> {
  readonly device: string
  readonly columns: readonly string[]
  /** The memory that keeping any of its record's entries keeps alive. */
  readonly recordBytes: number
  unpack(): Summary
}

/** Where each of a summary's numbers lies among its `HEAD_WIDTH`. */
const Head = { device: 0, columnSet: 1, start: 2, end: 3, rows: 4, parts: 5 } as const
const HEAD_WIDTH = 6

export const summariesFormat = new RecordFormat<Summaries>('Summaries', { version: 3 })
/** For a reader that keeps none of the numbers. */
export const pooledSummariesFormat = new RecordFormat<Summaries>('Summaries', { version: 3, pooled: true })

/** The means, minima and maxima, and then R's trapezoid. */
function numbersIn(rows: number, columns: number): number {
  const height = Math.min(rows, columns + 1)
  return 3 * columns + height * (columns + 1) - (height * (height - 1)) / 2
}

export function summaryBytes(rows: number, columns: number): number {
  return 8 * (HEAD_WIDTH + numbersIn(rows, columns))
}

export function entriesOf({ devices, columnSets, heads, numbers }: Summaries): Entry[] {
  const entries: Entry[] = []
  for (let at = 0, next = 0; at < heads.length; at += HEAD_WIDTH) {
    const [from, rows, columns] = [next, heads[at + Head.rows], columnSets[heads[at + Head.columnSet]]]
    next += numbersIn(rows, columns.length)
    entries.push({
      device: devices[heads[at + Head.device]],
      columns,
      start: heads[at + Head.start],
      end: heads[at + Head.end],
      rows,
      parts: heads[at + Head.parts],
      recordBytes: numbers.byteLength,
      unpack: () => unpack(numbers, from, rows, columns.length),
    })
  }
  return entries
}

function unpack(numbers: Float64Array, from: number, rows: number, columns: number): Summary {
  const [mean, min, max] = [zeroedDoubles(columns), zeroedDoubles(columns), zeroedDoubles(columns)]
  for (const values of [mean, min, max]) for (let j = 0; j < columns; j++) values[j] = numbers[from++]
  const matrix = zeros(Math.min(rows, columns + 1), columns + 1)
  for (let i = 0; i < matrix.rows; i++) {
    for (let j = i; j <= columns; j++) matrix.data[i * (columns + 1) + j] = numbers[from++]
  }
  return { rows, weight: rows, mean, min, max, matrix }
}

/** Collects summaries for one record at a time, and makes no object for any. */
export class SummariesBuilder {
  private devices = new Dictionary()
  /** Arrays are told apart by identity first, which spares a caller that reuses them all work on names. */
  private readonly setOfArray = new Map<readonly string[], number>()
  private setsAsText = new Dictionary()
  private columnSets: (readonly string[])[] = []
  private heads: Float64Array = new Float64Array(0)
  private numbers: Float64Array = new Float64Array(0)
  private used = 0
  count = 0

  /** No fewer than the record will take, apart from its framing. */
  get bytes(): number {
    return 8 * (this.count * HEAD_WIDTH + this.used) + this.devices.bytes + this.setsAsText.bytes
  }

  /** Begins a summary. `stats` must follow, and then `factor`. `columns` must not change afterward. */
  begin(device: string, columns: readonly string[], start: number, end: number, rows: number, parts = 1): void {
    const at = HEAD_WIDTH * this.count++
    const heads = (this.heads = withRoom(this.heads, at + HEAD_WIDTH))
    heads[at + Head.device] = this.devices.placeOf(device)
    heads[at + Head.columnSet] = this.setOfArray.get(columns) ?? this.addColumns(columns)
    heads[at + Head.start] = start
    heads[at + Head.end] = end
    heads[at + Head.rows] = rows
    heads[at + Head.parts] = parts
    this.numbers = withRoom(this.numbers, this.used + numbersIn(rows, columns.length))
  }

  /** Takes the next `count` of the means, minima and maxima, which come in that order. */
  stats(values: Float64Array, from: number, count: number): void {
    const { numbers, used } = this
    for (let j = 0; j < count; j++) numbers[used + j] = values[from + j]
    this.used += count
  }

  /** Takes R, which lies by rows from `from` on: `width` is the columns plus one, and `height` at most the rows. */
  factor(values: Float64Array, from: number, height: number, width: number): void {
    const { numbers } = this
    let { used } = this
    for (let i = 0; i < height; i++) {
      for (let j = i; j < width; j++) numbers[used++] = values[from + i * width + j]
    }
    this.used = used
  }

  /** All three steps, for a summary that is an object already. */
  add(device: string, columns: readonly string[], start: number, end: number, summary: Summary, parts = 1): void {
    const { rows, matrix } = summary
    this.begin(device, columns, start, end, rows, parts)
    for (const values of [summary.mean, summary.min, summary.max]) this.stats(values, 0, columns.length)
    this.factor(matrix.data, 0, matrix.rows, matrix.columns)
  }

  /** What has been collected, which holds until the next summary begins. */
  take(sequence = 0, covers: readonly Cover[] = []): Summaries {
    const taken = {
      sequence,
      covers,
      devices: this.devices.names,
      columnSets: this.columnSets,
      heads: this.heads.subarray(0, HEAD_WIDTH * this.count),
      numbers: this.numbers.subarray(0, this.used),
    }
    this.devices = new Dictionary()
    this.setsAsText = new Dictionary()
    this.setOfArray.clear()
    this.columnSets = []
    this.count = this.used = 0
    return taken
  }

  private addColumns(columns: readonly string[]): number {
    const place = this.setsAsText.placeOf(JSON.stringify(columns))
    this.columnSets[place] ??= columns
    this.setOfArray.set(columns, place)
    return place
  }
}
