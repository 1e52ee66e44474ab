import type { Logger } from '../../../support/logger'
import { excerpt } from '../../../support/text'
import type { RowLayout } from '../../fields/decoder'
import type { TableBatch } from '../../fields/table'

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

function watcher(name: string, place: number, width: number) {
  /** The range of the values that are no markers. */
  let [least, most] = [Infinity, -Infinity]
  const markers = new Set<number>()
  /** `steps` is how often it rose by exactly one, less how often it fell so. */
  let [steps, counted, last] = [0, 0, NaN]

  function add(values: Float64Array, stride: number): void {
    for (let at = place; at < values.length; at += width * stride) {
      const value = values[at]
      if ((value >= least && value <= most) || !Number.isFinite(value) || markers.has(value)) continue
      if ((Math.abs(value) >= HUGE || MARKERS.has(value)) && markers.size < MOST_MARKERS) markers.add(value)
      else [least, most] = [Math.min(least, value), Math.max(most, value)]
    }
    for (let at = place; at < values.length && counted < MOST_COUNTED_ROWS; at += width, counted++) {
      if (Math.abs(values[at] - last) === 1 && Number.isInteger(values[at])) steps += values[at] - last
      last = values[at]
    }
  }

  function standsApart(marker: number): boolean {
    const [gap, leastGap] = marker < least ? [least - marker, LEAST_GAP_BELOW] : [marker - most, LEAST_GAP_ABOVE]
    // A reading of 999 among others of 1,003 to 1,004 is no marker.
    return least <= most && gap > leastGap * (most - least) && gap > Math.abs(marker) / 4
  }

  // A counter may skip, or start over, now and then.
  const countsRows = (): boolean => counted >= LEAST_COUNTED_ROWS && Math.abs(steps) >= 0.9 * (counted - 1)
  return { add, verdict: () => ({ name, countsRows: countsRows(), marker: [...markers].find(standsApart) }) }
}

type Batches = AsyncIterable<TableBatch>

/** Passes the batches on, and then warns of chosen columns that are no measurements: a row counter, or one with -9999. */
export async function* watched(batches: Batches, columns: readonly string[], layout: RowLayout, log: Logger): Batches {
  const chosen = layout.sampling?.value ? [layout.sampling.value] : layout.columns
  const watchers = columns.flatMap((name, j) =>
    chosen.includes(name) ? watcher(excerpt(name), j, columns.length) : [],
  )
  let seen = 0
  for await (const batch of batches) {
    for (const { add } of watchers) add(batch.values, seen < VALUES_ALL_SEEN ? 1 : STRIDE)
    seen += batch.values.length
    yield batch
  }
  const all = watchers.map(({ verdict }) => verdict())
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
