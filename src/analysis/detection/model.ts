// What a monitor asks of the model that scores its rows, whether that is learnt or a baseline.

/** A device's present row, with NaN for each cell that is not to be trusted. */
export interface TrustedRow {
  columns: readonly string[]
  readonly values: number[]
}

export interface Explanation {
  t2: number
  spe: number
  /** Up to three of the device's columns, the one that contributes most first. */
  top: number[]
  /** For each of the device's columns. NaN where the model cannot say. */
  readonly expected: number[]
}

export interface Model {
  /**
   * The row's score without the sensors in `masked`: over 1 if it is past a limit, which `margin` multiplies, and NaN if
   * it says nothing of the others. A row is assessed once for each open fault, and each such `view` has its own memory.
   */
  assess(row: TrustedRow, masked: readonly number[], margin: number, view: number): number
  /** Explains the last assessment. For an alarm, returns the share of the blame of each of the first of `top`. */
  explain(alarm: boolean, into: Explanation): readonly number[]
}

export const MOST_BLAMED = 3
export const NONE: readonly never[] = []
/** A score is reported as no more than this. A sensor that never moved before would otherwise score 10²⁰. */
export const HIGHEST_SCORE = 1e6

/** Fills `top` with the places of the largest sizes over 0, the largest first. */
export function rankInto(top: number[], sizes: readonly number[]): void {
  let count = 0
  for (let place = 0; place < sizes.length; place++) {
    if (!(sizes[place] > (count < MOST_BLAMED ? 0 : sizes[top[count - 1]]))) continue
    let rank = count < MOST_BLAMED ? count++ : count - 1
    for (; rank > 0 && sizes[top[rank - 1]] < sizes[place]; rank--) top[rank] = top[rank - 1]
    top[rank] = place
  }
  if (top.length > count) top.length = count
}

/** Makes a reused list `length` long, and all `value`. */
export function refill(list: number[], length: number, value: number): void {
  if (list.length > length) list.length = length
  for (let i = 0; i < length; i++) list[i] = value
}
