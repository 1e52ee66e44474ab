import type { Logger } from '../../../support/logger'
import { excerpt } from '../../../support/text'
import type { RowLayout } from '../../fields/decoder'
import type { Batches } from './rows'

/** What loggers write for "no value": runs of nines, the ends of the integer types, and the largest floats. */
const MARKERS = new Set(
  [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 9999.999, 99_999, 99_999.9, 999_999, 9_999_999, 6999, 7999, 8888, 888.88]
    .concat([32_767, 32_768, 3276.7, 3276.8, 65_535, 6553.5, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1])
    .flatMap((size) => [size, -size])
    .concat([-99, -99.9, -99.99, -127, -200])
    .flatMap((marker) => [marker, Math.fround(marker)]),
)
const HUGE = 1e30
/** A marker lies at least this many times the other values' range below or above them. Real peaks are mostly above. */
const [LEAST_GAP_BELOW, LEAST_GAP_ABOVE] = [0.5, 2]
const [LEAST_COUNTED_ROWS, MOST_COUNTED_ROWS] = [5, 2000]
/** Beyond the first values of a file only one row in so many is looked at, so that a large file pays next to nothing. */
const [VALUES_ALL_SEEN, STRIDE] = [1 << 21, 61]
const [MOST_MARKERS, MOST_WARNINGS] = [8, 3]

class WatchedColumn {
  /** The range of the values that are no markers. */
  private least = Infinity
  private most = -Infinity
  private readonly markers = new Set<number>()
  /** How often it rose by exactly one, less how often it fell so. */
  private steps = 0
  private counted = 0
  private last = NaN

  constructor(
    readonly name: string,
    private readonly place: number,
  ) {}

  add(values: Float64Array, width: number, stride: number): void {
    for (let at = this.place; at < values.length; at += width * stride) {
      if (values[at] < this.least || values[at] > this.most) this.addOutlying(values[at])
    }
    for (let at = this.place; at < values.length && this.counted < MOST_COUNTED_ROWS; at += width, this.counted++) {
      const step = values[at] - this.last
      if (Math.abs(step) === 1 && Number.isInteger(values[at])) this.steps += step
      this.last = values[at]
    }
  }

  /** A counter may skip, or start over, now and then. */
  get countsRows(): boolean {
    return this.counted >= LEAST_COUNTED_ROWS && Math.abs(this.steps) >= 0.9 * (this.counted - 1)
  }

  /** The marker that stands far from all the other values, if one does. */
  get marker(): number | undefined {
    const { least, most } = this
    return [...this.markers].find((value) => {
      const [gap, leastGap] = value < least ? [least - value, LEAST_GAP_BELOW] : [value - most, LEAST_GAP_ABOVE]
      // A reading of 999 among others of 1,003 to 1,004 is no marker.
      return least <= most && gap > leastGap * (most - least) && gap > Math.abs(value) / 4
    })
  }

  private addOutlying(value: number): void {
    if (!Number.isFinite(value) || this.markers.has(value)) return
    if ((Math.abs(value) >= HUGE || MARKERS.has(value)) && this.markers.size < MOST_MARKERS) this.markers.add(value)
    else [this.least, this.most] = [Math.min(this.least, value), Math.max(this.most, value)]
  }
}

/** Passes the batches on, and then warns of chosen columns that are no measurements: a row counter, or one with -9999. */
export async function* watched(batches: Batches, columns: readonly string[], layout: RowLayout, log: Logger): Batches {
  const chosen = layout.sampling?.value ? [layout.sampling.value] : layout.columns
  const all = columns.flatMap((name, place) => (chosen.includes(name) ? new WatchedColumn(excerpt(name), place) : []))
  let seen = 0
  for await (const batch of batches) {
    for (const column of all) column.add(batch.values, columns.length, seen < VALUES_ALL_SEEN ? 1 : STRIDE)
    seen += batch.values.length
    yield batch
  }
  for (const { name } of all.filter(({ countsRows }) => countsRows).slice(0, MOST_WARNINGS))
    log.warn(`${name} counts the rows, and is in the matrix. Leave it out with --exclude ${name}.`)
  for (const value of [...new Set(all.flatMap(({ marker }) => marker ?? []))].slice(0, MOST_WARNINGS)) {
    const [{ name }, ...more] = all.filter(({ marker }) => marker === value)
    const where = name + (more.length > 0 ? ` and ${more.length} more` : '')
    // A float's -999.9 is shown as it was meant.
    const shown = Number.isInteger(value) ? value : Number(value.toPrecision(7))
    const remedy = `If it means "no value", give --missing ${shown}.`
    log.warn(`${shown} is far from the other values of ${where}, and is read as a measurement. ${remedy}`)
  }
}
