// Figures from Benson, Gleich and Demmel, "Direct QR factorizations for tall-and-skinny matrices in MapReduce
// architectures", for their 40-core Hadoop cluster. Lists go by PAPER_WIDTHS.

const PAPER_WIDTHS = [4, 10, 25, 50, 100]

/**
 * The six methods. `passes` gives how often the paper's version reads and writes the whole matrix, which are the
 * leading terms of its table of bytes. `overBound` is its time as a multiple of its lower bound.
 */
const METHODS = {
  direct: { options: { algo: 'direct' }, passes: () => [2, 2], overBound: [2.4241, 1.6376, 1.5453, 1.4749, 1.6135] },
  cholesky: {
    options: { algo: 'cholesky' },
    passes: () => [2, 1],
    overBound: [1.6256, 1.5246, 1.3657, 1.2605, 1.3233],
  },
  indirect: {
    options: { algo: 'indirect' },
    passes: () => [2, 1],
    overBound: [2.2607, 1.5252, 1.3731, 1.3048, 1.3707],
  },
  'cholesky, refined': {
    options: { algo: 'cholesky', refine: true },
    passes: () => [4, 2],
    overBound: [1.6173, 1.5231, 1.3804, 1.2919, 1.3491],
  },
  'indirect, refined': {
    options: { algo: 'indirect', refine: true },
    passes: () => [4, 2],
    overBound: [2.0607, 1.5356, 1.3891, 1.3298, 1.408],
  },
  householder: {
    options: { algo: 'householder' },
    passes: (n) => [2 * n, n],
    overBound: [2.0825, 2.0033, 1.8591, 1.8999, 1.9121],
  },
}

/** The share of Direct TSQR's time in steps 1, 2 and 3. */
const STEP_SHARES = [
  [0.72, 0.02, 0.26],
  [0.61, 0.04, 0.34],
  [0.56, 0.06, 0.38],
  [0.55, 0.07, 0.39],
  [0.47, 0.15, 0.38],
]

/** The only two points of its plot that the text gives: 1,220 s without faults, and 1,503 s, in 800 tasks a stage. */
const CRASH_PENALTY = { probability: 1 / 8, percent: 100 * (1503 / 1220 - 1), taskRows: 800e6 / 800 }

const atWidth = (figures, columns) => figures[PAPER_WIDTHS.indexOf(columns)]

module.exports = { CRASH_PENALTY, METHODS, STEP_SHARES, atWidth }
