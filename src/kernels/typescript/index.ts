import { setImmediate } from 'node:timers/promises'
import { withContract } from '../contract'
import type { Kernels } from '../kernels'
import { qr, triangularize } from './householder'
import { svd } from './jacobi'
import { columnStats, multiply, transposeMultiply } from './products'
import type { Steps } from './vectors'

/** Some ten milliseconds of work. */
const WORK_PER_TURN = 4_000_000

/** Runs to the end, letting the event loop turn in between. A small computation needs no turn. */
async function complete<T>(steps: Steps<T>): Promise<T> {
  let work = 0
  for (;;) {
    const step = steps.next()
    if (step.done) return step.value
    work += step.value
    if (work >= WORK_PER_TURN) {
      work = 0
      await setImmediate()
    }
  }
}

/** The readable reference, and the fallback where no C can be compiled. It uses no thread, and on small inputs no timer. */
export const typescriptKernels: Kernels = withContract({
  name: 'typescript',
  qr: (a) => complete(qr(a)),
  rFactor: async (a) => (await complete(triangularize(a))).r,
  multiply: (a, b) => complete(multiply(a, b)),
  transposeMultiply: (a, b) => complete(transposeMultiply(a, b)),
  columnStats: (a) => complete(columnStats(a)),
  svd: (a) => complete(svd(a, true, true)),
  async rightSvd(a) {
    const { singularValues, v } = await complete(svd(a, false, true))
    return { singularValues, v }
  },
  singularValues: async (a) => (await complete(svd(a, false, false))).singularValues,
})
