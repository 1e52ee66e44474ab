import { allocateDoubles } from '../buffer-pool'
import { withContract } from '../contract'
import type { KernelName, Kernels } from '../kernels'
import type { Matrix } from '../matrix'

type Operation = Exclude<keyof Kernels, 'name'>

/** What native/addon.c exports. */
export interface Addon {
  readonly variants: readonly KernelName[]
  readonly operations: readonly Operation[]
  /** Only where the CPU has the instruction. */
  readonly crc32c?: (bytes: Uint8Array, before: number) => number
  /** Only on 64-bit machines. */
  readonly fillTemplate?: (template: Uint8Array, values: Float64Array, out: Uint8Array) => number
  readonly scanJson?: (
    bytes: Uint8Array,
    spans: Int32Array,
    tokens: Int32Array,
    numbers: Float64Array,
    texts: Int32Array,
  ) => Promise<void> | undefined
  run(variant: number, operation: number, ...inputsAndOutputs: (number | Float64Array)[]): Promise<void> | undefined
}

const thinWidth = (a: Matrix): number => Math.min(a.rows, a.columns)
const blank = (rows: number, columns: number): Matrix => ({ rows, columns, data: allocateDoubles(rows * columns) })

/** One of the addon's variants. */
export function nativeKernels(addon: Addon, name: KernelName): Kernels {
  const variant = addon.variants.indexOf(name)
  /** `more` is any second input, and then the arrays of `result`, for the addon to fill. */
  async function run<T>(operation: Operation, a: Matrix, result: T, ...more: (number | Float64Array)[]): Promise<T> {
    const working = addon.run(variant, addon.operations.indexOf(operation), a.rows, a.columns, a.data, ...more)
    if (working) await working
    return result
  }
  const product = (operation: Operation, a: Matrix, b: Matrix, c: Matrix): Promise<Matrix> =>
    run(operation, a, c, b.rows, b.columns, b.data, c.data)
  const perColumn = (a: Matrix): Float64Array => allocateDoubles(a.columns)
  const perRank = (a: Matrix): Float64Array => allocateDoubles(thinWidth(a))
  const kernels = withContract({
    name,
    qr(a) {
      const [q, r] = [blank(a.rows, thinWidth(a)), blank(thinWidth(a), a.columns)]
      return run('qr', a, { q, r }, q.data, r.data)
    },
    rFactor(a) {
      const r = blank(thinWidth(a), a.columns)
      return run('rFactor', a, r, r.data)
    },
    multiply: (a, b) => product('multiply', a, b, blank(a.rows, b.columns)),
    transposeMultiply: (a, b) => product('transposeMultiply', a, b, blank(a.columns, b.columns)),
    columnStats(a) {
      const [mean, min, max] = [perColumn(a), perColumn(a), perColumn(a)]
      return run('columnStats', a, { mean, min, max }, mean, min, max)
    },
    svd(a) {
      const [singularValues, u, v] = [perRank(a), blank(a.rows, thinWidth(a)), blank(a.columns, thinWidth(a))]
      return run('svd', a, { singularValues, u, v }, singularValues, u.data, v.data)
    },
    rightSvd(a) {
      const [singularValues, v] = [perRank(a), blank(a.columns, thinWidth(a))]
      return run('rightSvd', a, { singularValues, v }, singularValues, v.data)
    },
    singularValues(a) {
      const values = perRank(a)
      return run('singularValues', a, values, values)
    },
  })
  return { ...kernels, windows: (heads, numbers) => run('windows', heads, undefined, numbers) }
}
