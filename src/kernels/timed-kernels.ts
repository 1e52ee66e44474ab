import type { Operation } from './contract'
import type { Kernels } from './kernels'
import type { Matrix } from './matrix'

export type KernelTime = Record<string, { calls: number; seconds: number }>

/** The same kernels. While there are totals, each call adds how long it takes, its wait for a thread included. */
export function timedKernels(kernels: Kernels, totals: () => KernelTime | null): Kernels {
  const timed = (operation: Operation) => (a: Matrix, b: Matrix) => {
    const time = totals()
    if (time === null) return kernels[operation](a, b)
    const startMs = performance.now()
    return kernels[operation](a, b).finally(() => {
      const total = (time[operation === 'rightSvd' ? 'svd' : operation] ??= { calls: 0, seconds: 0 })
      total.calls++
      total.seconds += (performance.now() - startMs) / 1000
    })
  }
  const operations = Object.keys(kernels).filter((key) => key !== 'name' && key !== 'windows') as Operation[]
  return { ...kernels, ...Object.fromEntries(operations.map((operation) => [operation, timed(operation)])) }
}
