import { allocateDoubles } from '../buffer-pool'
import { kernelsOf } from '../contract'
import type { KernelName, Kernels } from '../kernels'
import type { Matrix } from '../matrix'

/** What native/addon.c exports. */
export interface Addon {
  readonly variants: readonly KernelName[]
  readonly operations: readonly (keyof Kernels)[]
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

/** One of the addon's variants. */
export function nativeKernels(addon: Addon, name: KernelName, variant: number): Kernels {
  function compute(operation: keyof Kernels, inputs: Matrix[], outputs: Pick<Matrix, 'data'>[]) {
    const args: (number | Float64Array)[] = []
    for (const { rows, columns, data } of inputs) args.push(rows, columns, data)
    for (const { data } of outputs) args.push(data)
    return addon.run(variant, addon.operations.indexOf(operation), ...args)
  }
  const windows: Kernels['windows'] = async (heads, data) => compute('windows', [heads], [{ data }])
  return { ...kernelsOf(name, allocateDoubles, compute), windows }
}
