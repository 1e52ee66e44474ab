// One descriptor declares an algorithm. The wiring, the checks of flags and the cost model all read it.
import { needsOnesColumn } from '../../analysis/summary'
import type { AnalysisOptions } from '../../analysis/types'
import type { Kernels } from '../../kernels/kernels'
import { withCentredFactor } from './centred-factor'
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
  /** Whether each block has a factor of its own, or all share one. */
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
  const names = ALGORITHMS.filter((algo) => trait(DESCRIPTORS[algo]))
  return names.join(', ').replace(/, (\w+)$/, ' or $1')
}

/** The part of a run's settings that its arithmetic depends on. */
export interface MethodSettings extends Omit<AnalysisOptions, 'columns'> {
  readonly layout: Pick<AnalysisOptions, 'columns'>
  readonly algo: Algorithm
  readonly refine: boolean
  readonly rOnly: boolean
}

export function analysisOptionsOf(settings: MethodSettings): AnalysisOptions {
  const { svd, rOnly, center, standardize, regress, intercept, components } = settings
  return { columns: settings.layout.columns, svd, rOnly, center, standardize, regress, intercept, components }
}

/** With `summarizes`, a window's centred summary is worked out too, even if the analysis has no use for it. */
export function methodFor(settings: MethodSettings, kernels: Kernels, summarizes = false): Method {
  const { algo, refine, rOnly, layout } = settings
  const onesColumn = needsOnesColumn(analysisOptionsOf(settings))
  const method = descriptorOf(algo).create({ columns: layout.columns.length, onesColumn, rOnly, refine }, kernels)
  return summarizes && !onesColumn ? withCentredFactor(method, algo === 'direct' && !rOnly, kernels) : method
}
