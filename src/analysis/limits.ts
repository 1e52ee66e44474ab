import { sum } from './dense'

type Quantile = (confidence: number, a: number, b: number) => number

// These packages are hundreds of files, so only a run with a baseline loads them.
/* eslint-disable @typescript-eslint/no-require-imports */
const loadFQuantile = () => require('@stdlib/stats-base-dists-f-quantile') as Quantile
const loadNormalQuantile = () => require('@stdlib/stats-base-dists-normal-quantile') as Quantile

/** Hotelling's T² limit for a new row, when the mean and the components come from `rows` others. */
export function t2Limit(components: number, rows: number, confidence: number): number {
  const factor = (components * (rows - 1) * (rows + 1)) / (rows * (rows - components))
  return factor * loadFQuantile()(confidence, components, rows - components)
}

/** The Jackson–Mudholkar limit for the squared prediction error, from the variances left out, largest first. */
export function speLimit(variances: readonly number[], confidence: number): number {
  const [largest = 0] = variances
  if (largest === 0) return 0
  const z = loadNormalQuantile()(confidence, 0, 1)
  const [theta1, theta2, theta3] = [1, 2, 3].map((power) => sum(variances.map((value) => (value / largest) ** power)))
  const h0 = 1 - (2 * theta1 * theta3) / (3 * theta2 ** 2)
  if (h0 > 0) {
    const step = h0 * ((z * Math.sqrt(2 * theta2)) / theta1 + (theta2 * (h0 - 1)) / theta1 ** 2)
    return largest * theta1 * Math.exp(Math.log1p(Math.max(-1, step)) / h0)
  }
  // One variance stands far above many others, and no positive power makes the error normal. Match its first three
  // moments with a shifted χ² (Pearson), whose quantile is Wilson and Hilferty's.
  const freedom = theta2 ** 3 / theta3 ** 2
  const chiSquared = freedom * (1 - 2 / (9 * freedom) + z * Math.sqrt(2 / (9 * freedom))) ** 3
  return largest * (theta1 + ((chiSquared - freedom) * theta3) / theta2)
}
