import { type ConnectionOptions, type JobOptions, parseOptions } from '../config/options'
import { withServices } from '../drivers/services'
import { openDestination, sendRows } from '../jobs/produce'
import { type JobHooks, type JobSummary, executeJob } from '../jobs/run-job'
import { rowRange } from '../kernels/matrix'
import { checkKey, endsOf } from '../runs/published'
import { type IncidentResult, changesOf, checkDetects, latestIncidents, toIncidentResult } from '../sinks/incidents'
import { originOf } from '../sinks/q-order'
import { allOfQ } from '../sinks/tall-reader'
import type { WindowResult } from '../sinks/window-result'
import { deliverWindows } from '../sinks/window-sink'
import { UsageError, refuse } from '../support/errors'
import { isoTime } from '../support/iso-time'
import { silentLogger } from '../support/logger'
import { type Rows, toMatrix } from './rows'
import { type RunOptions, reading } from './stored-run'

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
  return {
    logger: { ...silentLogger, warn: onWarning },
    signal,
    onWindow,
    onIncident: (incident) => onIncident?.(toIncidentResult(incident)),
  }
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
  refuse(
    times && times.length !== matrix.rows,
    `There are ${matrix.rows} rows and ${times?.length} times. Give one for each row.`,
  )
  await withServices(options, silentLogger, async (services) => {
    const destination = await openDestination(services, topic, options)
    await sendRows(destination, columns ?? null, matrix, times ? Float64Array.from(times) : null)
    await destination.writer.flush()
  })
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
  return reading(options, (run, services) => {
    checkKey(run, options.key)
    return deliverWindows(services, run, { follow, key: options.key })
  })
}

/**
 * A run's incidents as they now stand, the earliest first. With `follow` it then gives each opening and closing as it
 * comes, until that signal aborts.
 */
export function readIncidents({ follow, ...options }: FollowOptions): AsyncGenerator<IncidentResult, void> {
  return reading(options, async function* (run, { log }) {
    const { key } = options
    checkKey(run, key)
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
    checkKey(run, options.key)
    refuse(
      run.settings.rOnly,
      `Run ${run.manifest.run} of ${options.job} has no Q: it is R only. Replay it with --no-r-only.`,
    )
    for await (const record of allOfQ(services, run, options.key)) {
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
