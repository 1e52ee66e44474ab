import { type ConnectionOptions, type JobOptions, parseOptions } from '../config/options'
import { withServices } from '../drivers/services'
import { type JobHooks, type JobSummary, executeJob } from '../jobs/run-job'
import { RowWriter } from '../jobs/sources/row-writer'
import { type IncidentResult, toIncidentResult } from '../sinks/incidents'
import type { WindowResult } from '../sinks/window-result'
import { UsageError } from '../support/errors'
import { silentLogger } from '../support/logger'
import { type Rows, toMatrix } from './rows'

export interface JobCallbacks {
  /** Called with each window, in order. The next waits for a promise that it returns. */
  readonly onWindow?: (window: WindowResult) => void | Promise<void>
  /** With `learn` or `baseline`: called as each incident opens, and again as it closes. */
  readonly onIncident?: (incident: IncidentResult) => void | Promise<void>
  readonly onWarning?: (message: string) => void
  /** Stops the job cleanly, as Ctrl-C does. If no run has begun by then, the call rejects with the signal's reason. */
  readonly signal?: AbortSignal
}

/** Does what `tsqr run` does. It reads no TSQR_* variable but TSQR_HOME. */
export async function runJob(options: JobOptions = {}, callbacks: JobCallbacks = {}): Promise<JobSummary> {
  return executeJob('run', parseOptions(options), hooksOf(callbacks))
}

export function hooksOf(callbacks: JobCallbacks): JobHooks {
  const { onWindow = () => {}, onIncident, onWarning = () => {}, signal = new AbortController().signal } = callbacks
  const logger = { ...silentLogger, warn: onWarning }
  return { logger, signal, onWindow, onIncident: (incident) => onIncident?.(toIncidentResult(incident)) }
}

export interface PublishOptions extends ConnectionOptions {
  /** Made if there is none. */
  readonly topic: string
  readonly partitions?: number
  readonly rows: Rows
  /** Without them, the columns are c1, c2, … */
  readonly columns?: readonly string[]
  /** Each row's event time in milliseconds since the epoch, in rising order. Without them, the time of sending. */
  readonly times?: ArrayLike<number>
}

/** Puts rows on a topic in the packed schema. Each call connects anew, so give it many rows at a time. */
export async function publishRows({ rows, columns, times, ...given }: PublishOptions): Promise<void> {
  const options = parseOptions(given)
  const { topic } = options
  if (topic === undefined) throw new UsageError('publishRows needs a topic.')
  const matrix = toMatrix(rows)
  if (times && times.length !== matrix.rows)
    throw new UsageError(`There are ${matrix.rows} rows and ${times.length} times. Give one for each row.`)
  await withServices(options, silentLogger, async (services) => {
    const writer = await RowWriter.open(services, topic, options)
    await writer.writeRows({ columns: columns ?? null, matrix, times: times ? Float64Array.from(times) : null })
    await writer.flush()
  })
}
