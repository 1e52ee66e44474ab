// The only I/O in this layer: finding the C addon, which is built on first use if the install did not build it.
import { createRequire } from 'node:module'
import { messageOf, UsageError } from '../../support/errors'
import type { KernelName, Kernels } from '../kernels'
import { typescriptKernels } from '../typescript'
import { type Addon, nativeKernels } from './native'

export { typescriptKernels }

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
