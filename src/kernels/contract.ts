import type { Kernels, RightSvd } from './kernels'
import type { Matrix } from './matrix'
import { zeroedDoubles } from './small-arrays'

const { abs } = Math
const { isFinite, isInteger } = Number

function shapeOf(a: Matrix): string {
  return `${a.rows}×${a.columns}`
}

function wellFormed(a: Matrix): Matrix {
  const { rows, columns, data } = a
  if (!isInteger(rows) || !isInteger(columns) || rows < 0 || columns < 0 || data.length !== rows * columns) {
    throw new RangeError(`A ${shapeOf(a)} matrix cannot hold ${data.length} numbers`)
  }
  return a
}

/** An SVD iterates until it converges, which NaN never does. */
function finite(a: Matrix): Matrix {
  const { data } = wellFormed(a)
  for (let i = 0; i < data.length; i++) {
    if (!isFinite(data[i])) throw new RangeError(`Cannot take the SVD of a matrix that holds ${data[i]}`)
  }
  return a
}

/** Flips pairs of singular vectors, in place, so that the largest entry of each column of V is positive. */
function withFixedSigns<T extends RightSvd & { u?: Matrix }>(svd: T): T {
  const { u, v } = svd
  const largest = zeroedDoubles(v.columns)
  for (let i = 0; i < v.data.length; i += v.columns) {
    for (let j = 0; j < v.columns; j++) if (abs(v.data[i + j]) > abs(largest[j])) largest[j] = v.data[i + j]
  }
  for (const { data, columns } of u ? [u, v] : [v]) {
    for (let i = 0; i < data.length; i += columns) {
      for (let j = 0; j < columns; j++) if (largest[j] < 0) data[i + j] = 0 - data[i + j]
    }
  }
  return svd
}

/** Adds the parts of the contract that every variant shares: the checks of shapes, and the signs of singular vectors. */
export function withContract(bare: Kernels): Kernels {
  return {
    name: bare.name,
    qr: async (a) => bare.qr(wellFormed(a)),
    rFactor: async (a) => bare.rFactor(wellFormed(a)),
    async multiply(a, b) {
      if (a.columns !== b.rows) throw new RangeError(`Cannot multiply ${shapeOf(a)} by ${shapeOf(b)}`)
      return bare.multiply(wellFormed(a), wellFormed(b))
    },
    async transposeMultiply(a, b) {
      if (a.rows !== b.rows) throw new RangeError(`Cannot multiply the transpose of ${shapeOf(a)} by ${shapeOf(b)}`)
      return bare.transposeMultiply(wellFormed(a), wellFormed(b))
    },
    async columnStats(a) {
      if (a.rows === 0) throw new RangeError('Column statistics need at least one row')
      return bare.columnStats(wellFormed(a))
    },
    svd: async (a) => withFixedSigns(await bare.svd(finite(a))),
    rightSvd: async (a) => withFixedSigns(await bare.rightSvd(finite(a))),
    singularValues: async (a) => bare.singularValues(finite(a)),
  }
}
