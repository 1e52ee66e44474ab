// The library's calls on a run that is stored in Kafka.
import type { Sensitivity } from '../analysis/detection/settings'
import { type ConnectionOptions, type JobOptions, type Options, parseOptions } from '../config/options'
import { type Services, openServices } from '../drivers/services'
import { type Comparison, compareRun } from '../history/compare'
import type { HistorySource } from '../history/gather'
import { type QueryResult, queryRun } from '../history/query'
import { type Question, questionOf } from '../history/question'
import { type StandingOrder, giveOrders, ordersInForce } from '../jobs/control'
import { rowRange } from '../kernels/matrix'
import { loadKernels } from '../kernels/variants'
import { findRun } from '../runs/catalogue'
import { checkKey, endsOf } from '../runs/published'
import type { Run } from '../runs/run'
import type { Action } from '../serde/records/orders'
import { type IncidentResult, changesOf, checkDetects, latestIncidents, toIncidentResult } from '../sinks/incidents'
import { originOf } from '../sinks/q-order'
import { allOfQ } from '../sinks/q-reader'
import type { WindowResult } from '../sinks/window-result'
import { deliverWindows } from '../sinks/window-sink'
import { UsageError, refuse } from '../support/errors'
import { collect } from '../support/groups'
import { isoTime } from '../support/iso-time'
import { silentLogger } from '../support/logger'
import type { JobCallbacks } from './jobs'

interface RunOptions extends ConnectionOptions {
  readonly job: string
  /** The default is the latest run that is no replay. */
  readonly run?: number
}

/** Gives what `read` makes of the run that the options name. The connection lasts as long as the reading. */
async function* reading<T>(
  given: RunOptions,
  read: (run: Run, services: Services, options: Options) => AsyncIterable<T> | Promise<Iterable<T>>,
): AsyncGenerator<T, void> {
  const options = parseOptions(given)
  if (options.job === undefined) throw new UsageError('Name the job.')
  const services = await openServices(options, silentLogger)
  try {
    const run = await findRun(services.log, options.job, options.run)
    checkKey(run, options.key)
    yield* await read(run, services, options)
  } finally {
    await services.close()
  }
}

export interface ReadOptions extends RunOptions {
  /** With `by`: the one device to read. */
  readonly key?: string
}

type FollowOptions = ReadOptions & { readonly follow?: AbortSignal }

/**
 * A run's committed results, from the first, each with its late rows. With `follow` it gives each as it first closed, and
 * waits for more until that signal aborts.
 */
export function readResults({ follow, ...options }: FollowOptions): AsyncGenerator<WindowResult, void> {
  return reading(options, (run, services) => deliverWindows(services, run, { follow, key: options.key }))
}

/**
 * A run's incidents as they now stand, the earliest first. With `follow` it then gives each opening and closing as it
 * comes, until that signal aborts.
 */
export function readIncidents({ follow, ...options }: FollowOptions): AsyncGenerator<IncidentResult, void> {
  return reading(options, async function* (run, { log }, { key }) {
    checkDetects(run)
    const [offset] = await endsOf(log, run, 'incidents')
    yield* (await latestIncidents(log, run, { key })).map(toIncidentResult)
    if (follow)
      for await (const later of changesOf(log, run, { key, offset, follow })) yield* later.map(toIncidentResult)
  })
}

/** One row of Q (or U), with the identity of its input row, or of its first sample if it was built from several. */
export interface QRow {
  /** The `window.start` of its result. */
  windowStart: string | null
  partition: number
  offset: number
  /** Its place within the input record. */
  index: number
  /** The input record's key. With `by`, the device's name in UTF-8. */
  key: Uint8Array | null
  timeMs: number
  /** Its number in its file, from 1. Null if the input is no file. */
  row: number | null
  values: Float64Array
}

/** The committed rows that a run's Q topic holds now, one partition after another. Windows with late rows come last. */
export function readQ(options: ReadOptions): AsyncGenerator<QRow, void> {
  return reading(options, async function* (run, services) {
    refuse(
      run.settings.rOnly,
      `Run ${run.manifest.run} of ${options.job} has no Q: it is R only. Replay it with --no-r-only.`,
    )
    for await (const record of allOfQ({ log: services.log, run, key: options.key })) {
      const windowStart = run.settings.windowMs === null ? null : isoTime(record.window)
      const device = record.key === '' ? null : Buffer.from(record.key)
      for (const [at, timeMs] of record.times.entries()) {
        const { row, ...origin } = originOf(record, at)
        const values = rowRange(record.matrix, at, at + 1).data
        yield { windowStart, ...origin, key: record.rowKeys?.at(at) ?? device, timeMs, row: row || null, values }
      }
    }
  })
}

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
  answer: (source: HistorySource, question: Question) => AsyncIterable<T> | Promise<T[]>,
): Promise<T[]> {
  const answers = reading(given, (run, { log }, options) => {
    const source = { log, run, kernels: loadKernels(options.kernel).kernels, signal, onWarning }
    return answer(source, questionOf(options, { key, eachKey, per, withFrom, withTo }))
  })
  return collect(answers)
}

export interface ControlOptions extends RunOptions, Pick<JobCallbacks, 'onWarning'> {
  /** Leave it out only to list the orders. */
  readonly action?: Action
  /** Names or `*` patterns. */
  readonly key?: string | readonly string[]
  /** For `mute`: a length such as `2h`. */
  readonly for?: string
  /** For `sensitivity`. */
  readonly level?: Sensitivity
  /** For `ignore` and `watch`: names or `*` patterns. */
  readonly sensor?: string | readonly string[]
}

/** Does what `tsqr control` does. Once the order is stored, it resolves with those that are in force. */
export async function control(given: ControlOptions): Promise<StandingOrder[]> {
  const { action, key, for: length, level, sensor, onWarning, ...others } = given
  const orders = reading(others, async (run, { log }) => {
    await giveOrders(log, run, { action, key, for: length, level, sensor }, (text) => onWarning?.(text))
    return ordersInForce(log, run)
  })
  return collect(orders)
}
