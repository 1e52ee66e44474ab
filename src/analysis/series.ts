// Small measures of a sample's series, for advice.

/** NaN for none. */
export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b).at(values.length >> 1) ?? NaN
}

/** The share of the values' variance that lies between their groups, from 0 to 1. */
export function varianceBetween(groups: readonly (readonly number[])[]): number {
  const squares = (values: readonly number[]): number => {
    const finite = values.filter(Number.isFinite)
    const mean = finite.reduce((sum, value) => sum + value, 0) / finite.length
    return finite.reduce((sum, value) => sum + (value - mean) ** 2, 0)
  }
  return 1 - groups.reduce((sum, group) => sum + squares(group), 0) / squares(groups.flat()) || 0
}

const LEAST_RISES = 6

/** Whether these series, each in order of time, rise as a counter does: unevenly, and falling only to restart. */
export function isCounter(series: readonly (readonly number[])[]): boolean {
  const steps = series.flatMap((values) => values.slice(1).map((value, i) => ({ value, rise: value - values[i] })))
  const rises = steps.filter(({ rise }) => rise > 0).map(({ rise }) => rise)
  const falls = steps.filter(({ rise }) => rise < 0)
  const restartsOnly = falls.length <= steps.length / 20 && falls.every(({ value, rise }) => value < -rise)
  // Even steps are a row number's or a clock's.
  const usual = median(rises)
  const uneven = rises.filter((rise) => Math.abs(rise - usual) > usual / 100).length > rises.length / 4
  const enough = rises.length >= Math.max(LEAST_RISES, steps.length / 2)
  return enough && restartsOnly && uneven && steps.every(({ value }) => value >= 0)
}
