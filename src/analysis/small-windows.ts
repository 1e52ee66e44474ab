// What `analyze` says of each of many small windows, from one call of the addon. native/addon.c reads the same layout.
import type { Kernels } from '../kernels/kernels'
import { type Matrix, toArray } from '../kernels/matrix'
import { NO_DRIFT } from './analyze'
import { NEAR, collinearGroups } from './collinear'
import { isCentred, isRoundingNoise } from './summary'
import { describePca } from './pca'
import type { AnalysisOptions, Reduced, WindowAnalysis } from './types'

const HEAD_WIDTH = 8
const [RANK, DRIFT, HAS_PREVIOUS, LEAST_VARIANCE, FIGURES] = [0, 1, 2, 3, 4]
/** Beyond these, a window is work enough for a thread of its own. */
const MOST_COLUMNS = 64
const MOST_ROWS = 4096
/** Between these, squares neither overflow nor underflow. */
const [LEAST_SIZE, MOST_SIZE] = [1e-100, 1e100]

/** Where one window's numbers begin in its batch. R has `thin` rows, and V and the tall factor as many columns. */
export class SmallWindow {
  /** The count of the leading subspace's directions, and then those. */
  readonly basis: number
  readonly a: number
  /** Means, minima and maxima, and then the R of [1, A − mean]. */
  readonly stats: number
  readonly summary: number
  readonly figures: number
  readonly scale: number
  readonly r: number
  readonly sigma: number
  readonly v: number
  readonly tall: number
  readonly end: number
  readonly thin: number

  constructor(
    at: number,
    readonly rows: number,
    readonly columns: number,
    readonly options: AnalysisOptions,
  ) {
    const [m, n, k] = [rows, columns, Math.min(rows, columns)]
    this.thin = isCentred(options) ? Math.min(m - 1, n) : k
    this.basis = at
    this.a = at + 1 + n * n
    this.stats = this.a + m * n
    this.summary = this.stats + 3 * n
    this.figures = this.summary + Math.min(m, n + 1) * (n + 1)
    this.scale = this.figures + FIGURES
    this.r = this.scale + n
    this.sigma = this.r + k * n
    this.v = this.sigma + k
    this.tall = this.v + n * k
    this.end = this.tall + m * k
  }
}

/** One batch at a time: `add` its windows, `run`, and read their results before the next is added to. */
export class SmallWindows {
  numbers = new Float64Array(0)
  private heads: number[] = []
  private used = 0

  constructor(private readonly kernels: Kernels) {}

  suits({ rows, columns, data }: Matrix, options: AnalysisOptions): boolean {
    if (!this.kernels.windows || options.regress !== null || rows < 2 || rows > MOST_ROWS || columns > MOST_COLUMNS)
      return false
    for (let cell = 0; cell < data.length; cell++) {
      const size = Math.abs(data[cell])
      if (!(size <= MOST_SIZE) || (size < LEAST_SIZE && size > 0)) return false
    }
    return true
  }

  /** `previous` is the basis of the window before, or that window if it is in this batch. */
  add(block: Matrix, options: AnalysisOptions, previous: Matrix | SmallWindow | null): SmallWindow {
    const window = new SmallWindow(this.used, block.rows, block.columns, options)
    if ((this.used = window.end) > this.numbers.length) {
      const larger = new Float64Array(2 * window.end)
      larger.set(this.numbers)
      this.numbers = larger
    }
    const given = previous instanceof SmallWindow ? null : previous
    this.numbers[window.basis] = given?.columns ?? 0
    if (given) this.numbers.set(given.data, window.basis + 1)
    this.numbers.set(block.data, window.a)
    const { basis } = previous instanceof SmallWindow ? previous : window
    const { standardize, svd, rOnly, components } = options
    this.heads.push(block.rows, block.columns, basis, +isCentred(options), +standardize, +svd, +!rOnly, components ?? 0)
    return window
  }

  async run(): Promise<void> {
    const heads = { rows: this.heads.length / HEAD_WIDTH, columns: HEAD_WIDTH, data: Float64Array.from(this.heads) }
    const numbers = this.numbers.subarray(0, this.used)
    ;[this.heads, this.used] = [[], 0]
    await this.kernels.windows?.(heads, numbers)
  }

  /** All but `collinear`. Its matrices share the batch's memory. */
  analysisOf(window: SmallWindow): WindowAnalysis {
    const { numbers } = this
    const { columns: n, thin, figures, stats, options } = window
    const singularValues = toArray(numbers, window.sigma, window.sigma + thin)
    const [rank, drift, condition] = [
      numbers[figures + RANK],
      numbers[figures + DRIFT],
      singularValues[0] / singularValues[thin - 1],
    ]
    const warnings: string[] = []
    const scale = isCentred(options) ? toArray(numbers, window.scale, window.scale + n) : null
    const pca = scale && describePca(this.reducedOf(window), scale, singularValues, warnings)
    if (rank === 0 && numbers[figures + HAS_PREVIOUS]) warnings.push(NO_DRIFT)
    return {
      r: this.matrixAt(window.r, thin, n),
      singularValues,
      rank,
      condition: Number.isFinite(condition) ? condition : null,
      v: options.svd || pca ? this.matrixAt(window.v, n, thin) : null,
      pca,
      regression: null,
      stuck: options.columns.filter((_, j) => isRoundingNoise(numbers[stats + n + j], numbers[stats + 2 * n + j])),
      collinear: [],
      drift: Number.isNaN(drift) ? null : drift,
      warnings,
    }
  }

  /** Null, with nothing to wait for, where the addon has shown that there are no such groups. */
  collinearOf(window: SmallWindow): Promise<string[][]> | null {
    if (window.rows < 3 || this.numbers[window.figures + LEAST_VARIANCE] > 2 * NEAR) return null
    const groups = collinearGroups(this.reducedOf(window), null, this.kernels)
    return groups.then((found) => found.map((group) => group.map((j) => window.options.columns[j])))
  }

  tallOf({ tall, rows, thin }: SmallWindow): Matrix {
    return this.matrixAt(tall, rows, thin)
  }

  basisOf({ basis, columns }: SmallWindow): Matrix | null {
    // One count that is a double would have V8 box the counts of every matrix, and convert each new one as it is read.
    const count = this.numbers[basis] | 0
    return count > 0 ? this.matrixAt(basis + 1, columns, count) : null
  }

  private reducedOf({ rows, columns: n, stats, summary }: SmallWindow): Reduced {
    const [mean, min, max] = [0, 1, 2].map((i) => this.matrixAt(stats + i * n, 1, n).data)
    return { rows, weight: rows, mean, min, max, matrix: this.matrixAt(summary, Math.min(rows, n + 1), n + 1) }
  }

  private matrixAt(at: number, rows: number, columns: number): Matrix {
    return { rows, columns, data: this.numbers.subarray(at, at + rows * columns) }
  }
}
