// What every variant shares: the checks of its inputs, the shapes of its results, and the signs of singular vectors.
import type { KernelName, Kernels, RightSvd } from './kernels'
import { type Matrix, allFinite } from './matrix'

export type Operation = Exclude<keyof Kernels, 'name' | 'windows'>

/** A variant's own part, which is to fill the outputs. A list of numbers is a matrix of one row. */
type Compute = (operation: Operation, inputs: Matrix[], outputs: Matrix[]) => Promise<void> | undefined

const shapeOf = (a: Matrix): string => `${a.rows}×${a.columns}`
const thin = (a: Matrix): number => Math.min(a.rows, a.columns)

export function kernelsOf(name: KernelName, allocate: (count: number) => Float64Array, compute: Compute): Kernels {
  const blank = (rows: number, columns: number): Matrix => ({ rows, columns, data: allocate(rows * columns) })

  async function run(operation: Operation, inputs: Matrix[], ...outputs: Matrix[]): Promise<Matrix[]> {
    inputs.forEach(checkShape)
    const working = compute(operation, inputs, outputs)
    if (working) await working
    return outputs
  }

  return {
    name,
    qr: (a) => run('qr', [a], blank(a.rows, thin(a)), blank(thin(a), a.columns)).then(([q, r]) => ({ q, r })),
    rFactor: async (a) => (await run('rFactor', [a], blank(thin(a), a.columns)))[0],
    async multiply(a, b) {
      if (a.columns !== b.rows) throw new RangeError(`Cannot multiply ${shapeOf(a)} by ${shapeOf(b)}`)
      return (await run('multiply', [a, b], blank(a.rows, b.columns)))[0]
    },
    async transposeMultiply(a, b) {
      if (a.rows !== b.rows) throw new RangeError(`Cannot multiply the transpose of ${shapeOf(a)} by ${shapeOf(b)}`)
      return (await run('transposeMultiply', [a, b], blank(a.columns, b.columns)))[0]
    },
    async columnStats(a) {
      if (a.rows === 0) throw new RangeError('Column statistics need at least one row')
      const n = a.columns
      const [mean, min, max] = await run('columnStats', [a], blank(1, n), blank(1, n), blank(1, n))
      return { mean: mean.data, min: min.data, max: max.data }
    },
    async svd(a) {
      const k = thin(a)
      const [values, u, v] = await run('svd', [finite(a)], blank(1, k), blank(a.rows, k), blank(a.columns, k))
      return withFixedSigns({ singularValues: values.data, u, v })
    },
    async rightSvd(a) {
      const [values, v] = await run('rightSvd', [finite(a)], blank(1, thin(a)), blank(a.columns, thin(a)))
      return withFixedSigns({ singularValues: values.data, v })
    },
    singularValues: async (a) => (await run('singularValues', [finite(a)], blank(1, thin(a))))[0].data,
  }
}

function checkShape(a: Matrix): void {
  const isSized = Number.isInteger(a.rows) && Number.isInteger(a.columns) && thin(a) >= 0
  if (!isSized || a.data.length !== a.rows * a.columns)
    throw new RangeError(`A ${shapeOf(a)} matrix cannot hold ${a.data.length} numbers`)
}

/** An SVD iterates until it converges, which NaN never does. */
function finite(a: Matrix): Matrix {
  if (allFinite(a.data)) return a
  throw new RangeError(`Cannot take the SVD of a matrix that holds ${a.data.find((x) => !Number.isFinite(x)) ?? NaN}`)
}

/** Flips pairs of singular vectors, in place, so that the largest entry of each column of V is positive. */
function withFixedSigns<T extends RightSvd & { u?: Matrix }>(svd: T): T {
  const { data: v, columns: k } = svd.v
  for (let j = 0; j < k; j++) {
    let largest = 0
    for (let at = j; at < v.length; at += k) if (Math.abs(v[at]) > Math.abs(largest)) largest = v[at]
    if (largest >= 0) continue
    for (const data of svd.u ? [v, svd.u.data] : [v])
      for (let at = j; at < data.length; at += k) data[at] = 0 - data[at]
  }
  return svd
}
