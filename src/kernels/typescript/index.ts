import { setImmediate } from 'node:timers/promises'
import { type Operation, kernelsOf } from '../contract'
import { type Matrix, zeros } from '../matrix'
import { zeroedDoubles } from '../small-arrays'
import { qr } from './householder'
import { svd } from './jacobi'
import { columnStats, multiply, transposeMultiply } from './products'
import type { Steps } from './vectors'

/** Some ten milliseconds of work. */
const WORK_PER_TURN = 4_000_000

const OPERATIONS: Record<Operation, (...inputsAndOutputs: Matrix[]) => Steps> = {
  qr,
  multiply,
  transposeMultiply,
  columnStats,
  svd,
  rFactor: (a, r) => qr(a, zeros(0, 0), r),
  rightSvd: (a, values, v) => svd(a, values, zeros(0, 0), v),
  singularValues: (a, values) => svd(a, values, zeros(0, 0), zeros(0, 0)),
}

/** The readable reference, and the fallback where no C can be compiled. It uses no thread, and on small inputs no timer. */
export const typescriptKernels = kernelsOf('typescript', zeroedDoubles, async (operation, inputs, outputs) => {
  let work = 0
  for (const done of OPERATIONS[operation](...inputs, ...outputs)) {
    work += done
    if (work >= WORK_PER_TURN) work = await setImmediate(0)
  }
})
