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
  readonly refinable: boolean
  /** It passes over the window once for each column, so it cannot keep up with a stream, or give R in one pass. */
  readonly roundPerColumn: boolean
  /** As its `Method` has it. */
  readonly factorPerBlock: boolean
  /** Whether a fleet's device stage can use it. */
  readonly forFleets: boolean
  /** The leading term of the work with Q, in units of m·n²: 2 for an R or a product, and 4 for a QR with its Q. */
  flops(refine: boolean): number
  /** For n columns, and this many rounds after the first. */
  doubles(n: number, laterRounds: number): MessageSizes
}

/** How many numbers each small message holds. */
export interface MessageSizes {
  /** A block's summary, less its column statistics, in the first round and in later ones. */
  readonly firstSummary: number
  readonly laterSummary: number
  /** What one round hands to the next. */
  readonly carry: number
  /** A block's own factor, or else the shared factors of all rounds. */
  readonly factor: number
}

function squareMessages(n: number, laterRounds: number): MessageSizes {
  return { firstSummary: n * n, laterSummary: n * n, carry: n * n, factor: (1 + laterRounds) * n * n }
}

const BY_INVERSE = {
  refinable: true,
  roundPerColumn: false,
  factorPerBlock: false,
  forFleets: false,
  flops: (refine: boolean) => (refine ? 8 : 4),
  doubles: squareMessages,
}

const DESCRIPTORS = {
  direct: {
    create: direct,
    localWork: 'QR of each block',
    refinable: false,
    roundPerColumn: false,
    factorPerBlock: true,
    forFleets: true,
    flops: () => 6,
    doubles: squareMessages,
  },
  indirect: { create: byInverse.bind(null, false), localWork: 'R of each block', ...BY_INVERSE },
  cholesky: { create: byInverse.bind(null, true), localWork: 'AᵀA of each block', ...BY_INVERSE },
  householder: {
    create: householder,
    localWork: 'column ranges of each block',
    refinable: false,
    roundPerColumn: true,
    factorPerBlock: false,
    forFleets: false,
    flops: () => 5,
    doubles: (n, laterRounds) => ({
      firstSummary: 0,
      laterSummary: 2 * n,
      carry: n + 2 * n * n,
      factor: (2 + laterRounds) * n + 2 * n * n,
    }),
  },
} satisfies Record<string, AlgorithmDescriptor>

export type Algorithm = keyof typeof DESCRIPTORS
export const ALGORITHMS = Object.keys(DESCRIPTORS) as Algorithm[]

export function descriptorOf(algo: Algorithm): AlgorithmDescriptor {
  return DESCRIPTORS[algo]
}

/** For a message: the algorithms that have a trait, as in "indirect or cholesky". */
export function algorithmsWith(trait: (descriptor: AlgorithmDescriptor) => boolean): string {
  return ALGORITHMS.filter((algo) => trait(DESCRIPTORS[algo]))
    .join(', ')
    .replace(/, (\w+)$/, ' or $1')
}
