import { needsOnesColumn } from '../../analysis'
import type { AnalysisOptions } from '../../analysis/types'
import type { Kernels } from '../../kernels/kernels'
import { type Algorithm, descriptorOf } from './algorithms'
import type { Method } from './method'

/** The part of a run's settings that its arithmetic depends on. */
interface MethodSettings extends Omit<AnalysisOptions, 'columns'> {
  readonly layout: Pick<AnalysisOptions, 'columns'>
  readonly algo: Algorithm
  readonly refine: boolean
  readonly rOnly: boolean
}

export function analysisOptionsOf(settings: MethodSettings): AnalysisOptions {
  const { svd, rOnly, center, standardize, regress, intercept, components } = settings
  return { columns: settings.layout.columns, svd, rOnly, center, standardize, regress, intercept, components }
}

export function methodFor(settings: MethodSettings, kernels: Kernels): Method {
  const options = {
    columns: settings.layout.columns.length,
    onesColumn: needsOnesColumn(analysisOptionsOf(settings)),
    rOnly: settings.rOnly,
  }
  return descriptorOf(settings.algo).create(options, settings.refine, kernels)
}
