import { needsOnesColumn } from '../../analysis'
import type { AnalysisOptions } from '../../analysis/types'
import type { Kernels } from '../../kernels/kernels'
import { type Algorithm, descriptorOf } from './algorithms'
import { withCentredFactor } from './centred-factor'
import type { Method } from './method'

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
