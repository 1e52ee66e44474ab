// The only I/O in this layer: finding the C addon, which is built on first use if the install did not build it.
import { createRequire } from 'node:module'
import type { KernelName, Kernels } from '../kernels'

export type Operation = Exclude<keyof Kernels, 'name'>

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
  ) => number
  run(variant: number, operation: number, ...inputsAndOutputs: (number | Float64Array)[]): Promise<void> | undefined
}

/** Throws an error whose message is a clause saying why there is no addon. */
export function loadAddon(): Addon {
  const load = createRequire(__filename)
  const { ensureAddon } = load('../../../scripts/build-native.js') as { ensureAddon: () => string }
  const file = ensureAddon()
  try {
    return load(file) as Addon
  } catch (cause) {
    throw new Error(`${file} does not load on this system (delete it to have it built again)`, { cause })
  }
}
