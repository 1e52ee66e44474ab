// What a monitor gives whichever model scores its rows, and gets back.

/** A device's present row, and what has been found of it so far. */
export interface Row {
  readonly key: string
  /** NaN in a file without times. */
  readonly timeMs: number
  readonly row: number
  /** The device's sensors by place. One joins at the end, or in the place of one that was dropped. */
  readonly columns: readonly string[]
  /** By place, with NaN for a missing cell. */
  readonly observed: readonly number[]
  /** The same, with NaN too for each cell that a model must not use. */
  readonly trusted: readonly number[]
  worst: Assessment
  alarm: boolean
}

export interface Assessment {
  /** Over 1 if the row is past a limit, and NaN if it says nothing of the sensors that are not masked. */
  readonly score: number
  readonly t2: number
  readonly spe: number
  /** Up to three places, the one that contributes most first. */
  readonly top: readonly number[]
  /** The first ones' shares of the blame. */
  readonly shares: readonly number[]
  /** For each place. NaN where the model cannot say. */
  readonly expected: readonly number[]
}

/**
 * What each model makes of a row. It scores that without the `masked` places, with limits multiplied by `margin`, and
 * blames only over `bar`. It is called once for each open fault, and each such `view` may have its own memory.
 */
export type Assess = (masked: readonly number[], margin: number, view: number, bar: number) => Assessment

export const MOST_BLAMED = 3
export const NONE: readonly never[] = []
/** A score is reported as no more than this. A sensor that never moved before would otherwise score 10²⁰. */
export const HIGHEST_SCORE = 1e6
/** A wilder reading counts as this one, so that no power of it overflows. */
export const WILDEST = 1e50

/** The places of the MOST_BLAMED largest sizes over 0, the largest first. */
export function largestOf(sizes: readonly number[]): number[] {
  const top: number[] = []
  for (let place = 0; place < sizes.length; place++) {
    if (!(sizes[place] > (top.length < MOST_BLAMED ? 0 : sizes[top[MOST_BLAMED - 1]]))) continue
    let rank = Math.min(top.length, MOST_BLAMED - 1)
    for (; rank > 0 && sizes[top[rank - 1]] < sizes[place]; rank--) top[rank] = top[rank - 1]
    top[rank] = place
  }
  return top
}
