import { type JobOptions, parseOptions } from '../config/options'
import { withServices } from '../drivers/services'
import { type CompareQuestion, type Comparison, compareRun } from '../history/compare'
import { questionOf } from '../history/options'
import { type Query, type QueryResult, queryRun } from '../history/query'
import type { HistorySource } from '../history/scan'
import { loadKernels } from '../kernels/variants'
import { findRun } from '../runs/catalogue'
import { UsageError } from '../support/errors'
import { silentLogger } from '../support/logger'
import type { JobCallbacks, ReadOptions } from './jobs'

interface HistoryOptions
  extends
    Omit<ReadOptions, 'key'>,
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
  return ask(options, async (source, question) => {
    const results: QueryResult[] = []
    for await (const result of queryRun(source, question)) results.push(result)
    return results
  })
}

/** Does what `tsqr compare` does. The farthest device comes first. */
export function compare(options: CompareOptions): Promise<Comparison[]> {
  return ask(options, compareRun)
}

async function ask<T>(
  { key, eachKey, per, withFrom, withTo, signal, onWarning, ...given }: QueryOptions & CompareOptions,
  answer: (source: HistorySource, question: Query & CompareQuestion) => Promise<T>,
): Promise<T> {
  const options = parseOptions(given)
  const { job } = options
  if (job === undefined) throw new UsageError('Name the job to read.')
  const question = questionOf(options, { key, eachKey, per, withFrom, withTo })
  return withServices(options, silentLogger, async ({ log }) => {
    const run = await findRun(log, job, options.run)
    return answer({ log, run, kernels: loadKernels(options.kernel).kernels, signal, onWarning }, question)
  })
}
