import { messageOf, UsageError } from '../../support/errors'
import type { KernelName, Kernels } from '../kernels'
import { typescriptKernels } from '../typescript'
import { type Addon, loadAddon } from './addon'
import { nativeKernels } from './native'

export { typescriptKernels }

interface Native {
  readonly variants: readonly Kernels[]
  /** Why there are no variants. */
  readonly obstacle: string | null
  readonly addon?: Addon
}

let native: Native | undefined

function loadNative(): Native {
  try {
    const addon = loadAddon()
    return {
      variants: Array.from(addon.variants, (name) => nativeKernels(addon, name)),
      obstacle: null,
      addon,
    }
  } catch (error) {
    return { variants: [], obstacle: messageOf(error) }
  }
}

/** What the addon does besides arithmetic. Any of it may be absent, so each has a fallback. */
export function nativeHelpers(): Pick<Addon, 'crc32c' | 'fillTemplate' | 'scanJson'> {
  return (native ??= loadNative()).addon ?? {}
}

/** Every variant that runs here, fastest first. */
export function availableKernels(): Kernels[] {
  native ??= loadNative()
  return [...native.variants, typescriptKernels]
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
