// The only I/O in this layer: finding the C addon, which is built on first use if the install did not build it.
import { createRequire } from 'node:module'
import { messageOf, UsageError } from '../../support/errors'
import { allocateDoubles } from '../buffer-pool'
import { kernelsOf } from '../contract'
import type { KernelName, Kernels } from '../kernels'
import type { Matrix } from '../matrix'
import { typescriptKernels } from '../typescript'

export { typescriptKernels }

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
function nativeKernels(addon: Addon, name: KernelName, variant: number): Kernels {
  function compute(operation: keyof Kernels, inputs: Matrix[], outputs: Pick<Matrix, 'data'>[]) {
    const args: (number | Float64Array)[] = []
    for (const { rows, columns, data } of inputs) args.push(rows, columns, data)
    for (const { data } of outputs) args.push(data)
    return addon.run(variant, addon.operations.indexOf(operation), ...args)
  }
  const windows: Kernels['windows'] = async (heads, data) => compute('windows', [heads], [{ data }])
  return { ...kernelsOf(name, allocateDoubles, compute), windows }
}

/** `obstacle` is a clause that says why there is no addon. */
let native: { addon?: Addon; variants: readonly Kernels[]; obstacle?: string } | undefined

function loadNative(): NonNullable<typeof native> {
  const load = createRequire(__filename)
  let file: string | undefined
  try {
    file = (load('../../../scripts/build-native.js') as { ensureAddon: () => string }).ensureAddon()
    const addon = load(file) as Addon
    return { addon, variants: Array.from(addon.variants, (name, i) => nativeKernels(addon, name, i)) }
  } catch (error) {
    const broken = file && `${file} does not load on this system (delete it to have it built again)`
    return { variants: [], obstacle: broken ?? messageOf(error) }
  }
}

/** What the addon does besides arithmetic. Any of it may be absent, so each has a fallback. */
export function nativeHelpers(): Pick<Addon, 'crc32c' | 'fillTemplate' | 'scanJson'> {
  return (native ??= loadNative()).addon ?? {}
}

/** Every variant that runs here, fastest first. */
export function availableKernels(): Kernels[] {
  return [...(native ??= loadNative()).variants, typescriptKernels]
}

/** `fallbackReason` is a sentence for the user when `auto` had to settle for TypeScript. */
export function loadKernels(choice: KernelName | 'auto' = 'auto'): { kernels: Kernels; fallbackReason: string | null } {
  if (choice === 'typescript') return { kernels: typescriptKernels, fallbackReason: null }
  const available = availableKernels()
  const obstacle = native?.obstacle
  const kernels = available.find(({ name }) => choice === 'auto' || name === choice)
  if (!kernels) {
    const reason = obstacle ?? 'this CPU lacks its instructions'
    const names = available.map(({ name }) => name).join(', ')
    throw new UsageError(`The ${choice} kernel cannot run here, because ${reason}. Choose from: auto, ${names}.`)
  }
  return { kernels, fallbackReason: obstacle ? `Using the slower TypeScript kernels, because ${obstacle}.` : null }
}
