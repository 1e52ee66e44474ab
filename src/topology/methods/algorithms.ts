// One descriptor declares an algorithm. The wiring, the checks of flags and the cost model all read it.
import type { Kernels } from '../../kernels/kernels'
import { direct } from './direct'
import { householder } from './householder'
import { byInverse } from './inverse'
import type { Method, MethodOptions } from './method'

export interface AlgorithmDescriptor {
  create(options: MethodOptions, kernels: Kernels): Method
  /** What the local stage computes, for `tsqr describe`. */
  readonly localWork: string
  /** The leading term of the work with Q, in units of m·n²: 2 for an R or a product, and 4 for a QR with its Q. */
  readonly flops: number
  /** Refinement does the same work a second time. */
  readonly refinable?: boolean
  /** It passes over the window once for each column, so it cannot keep up with a stream, or give R in one pass. */
  readonly roundPerColumn?: boolean
  /** As its `Method` has it. */
  readonly factorPerBlock?: boolean
  /** Whether a fleet's device stage can use it. */
  readonly forFleets?: boolean
}

const DESCRIPTORS = {
  direct: { create: direct, localWork: 'QR of each block', flops: 6, factorPerBlock: true, forFleets: true },
  indirect: { create: byInverse.bind(null, false), localWork: 'R of each block', flops: 4, refinable: true },
  cholesky: { create: byInverse.bind(null, true), localWork: 'AᵀA of each block', flops: 4, refinable: true },
  householder: { create: householder, localWork: 'column ranges of each block', flops: 5, roundPerColumn: true },
} satisfies Record<string, AlgorithmDescriptor>

export type Algorithm = keyof typeof DESCRIPTORS
export const ALGORITHMS = Object.keys(DESCRIPTORS) as Algorithm[]

export function descriptorOf(algo: Algorithm): AlgorithmDescriptor {
  return DESCRIPTORS[algo]
}

/** For a message: the algorithms that have a trait, as in "indirect or cholesky". */
export function algorithmsWith(trait: (descriptor: AlgorithmDescriptor) => boolean | undefined): string {
  return ALGORITHMS.filter((algo) => trait(DESCRIPTORS[algo]))
    .join(', ')
    .replace(/, (\w+)$/, ' or $1')
}
