import type { Kernels } from './kernels'

export type KernelTime = Record<string, { calls: number; seconds: number }>

/** The same kernels. While there are totals, each call adds how long it takes, its wait for a thread included. */
export function timedKernels(kernels: Kernels, totals: () => KernelTime | null): Kernels {
  function timed<T>(operation: keyof Kernels, call: () => Promise<T>): Promise<T> {
    const time = totals()
    if (time === null) return call()
    const startMs = performance.now()
    return call().then((result) => {
      const total = (time[operation] ??= { calls: 0, seconds: 0 })
      total.calls++
      total.seconds += (performance.now() - startMs) / 1000
      return result
    })
  }
  return {
    ...kernels,
    qr: (a) => timed('qr', () => kernels.qr(a)),
    rFactor: (a) => timed('rFactor', () => kernels.rFactor(a)),
    multiply: (a, b) => timed('multiply', () => kernels.multiply(a, b)),
    transposeMultiply: (a, b) => timed('transposeMultiply', () => kernels.transposeMultiply(a, b)),
    columnStats: (a) => timed('columnStats', () => kernels.columnStats(a)),
    svd: (a) => timed('svd', () => kernels.svd(a)),
    rightSvd: (a) => timed('svd', () => kernels.rightSvd(a)),
    singularValues: (a) => timed('singularValues', () => kernels.singularValues(a)),
  }
}
