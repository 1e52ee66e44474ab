import type { JobOptions } from '../config/options'
import { type CompareQuestion, type Comparison, compareRun } from '../history/compare'
import { questionOf } from '../history/options'
import { type Query, type QueryResult, queryRun } from '../history/query'
import type { HistorySource } from '../history/scan'
import { loadKernels } from '../kernels/variants'
import type { JobCallbacks } from './jobs'
import { type RunOptions, collect, reading } from './stored-run'

interface HistoryOptions
  extends
    RunOptions,
    Pick<JobOptions, 'from' | 'to' | 'timezone' | 'columns' | 'exclude'>,
    Pick<JobCallbacks, 'signal' | 'onWarning'> {
  /** Names or `*` patterns. The default is every device. */
  readonly key?: string | readonly string[]
}

export interface QueryOptions
  extends HistoryOptions, Pick<JobOptions, 'center' | 'standardize' | 'regress' | 'intercept' | 'svd'> {
  readonly eachKey?: boolean
  /** `day`, `week`, `month`, or a length such as `6h`. */
  readonly per?: string
}

export interface CompareOptions extends HistoryOptions {
  readonly withFrom?: JobOptions['from']
  readonly withTo?: JobOptions['to']
}

/** Does what `tsqr query` does: one result for each period and key, in that order. */
export function query(options: QueryOptions): Promise<QueryResult[]> {
  return ask(options, queryRun)
}

/** Does what `tsqr compare` does. The farthest device comes first. */
export function compare(options: CompareOptions): Promise<Comparison[]> {
  return ask(options, compareRun)
}

function ask<T>(
  { key, eachKey, per, withFrom, withTo, signal, onWarning, ...given }: QueryOptions & CompareOptions,
  answer: (source: HistorySource, question: Query & CompareQuestion) => AsyncIterable<T> | Promise<T[]>,
): Promise<T[]> {
  const answers = reading(given, (run, { log }, options) => {
    const source = { log, run, kernels: loadKernels(options.kernel).kernels, signal, onWarning }
    return answer(source, questionOf(options, { key, eachKey, per, withFrom, withTo }))
  })
  return collect(answers)
}
