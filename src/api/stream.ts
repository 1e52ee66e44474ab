import { type JobOptions, optionsIn, parseOptions } from '../config/options'
import { type JobSummary, executeJob } from '../jobs/run-job'
import { type QueuedRow, StreamSource } from '../jobs/sources/stream'
import { MAX_NAME_LENGTH } from '../input/fields/limits'
import { NO_TOTALS } from '../serde/records/checkpoint'
import { checkFolder } from '../sinks/out-folder'
import type { WindowResult } from '../sinks/window-result'
import { UsageError, refuse } from '../support/errors'
import { type JobCallbacks, hooksOf } from './jobs'
import { checkNames } from './rows'

/** These say where records come from and how to read them. */
const NOT_FOR_STREAMS = [
  ...optionsIn('Simulator', 'Ambiguous files', 'Security'),
  ...['input', 'topic', 'once', 'keepOpen', 'where', 'source', 'schema', 'proto', 'message', 'each', 'pivot', 'value'],
  ...['time', 'timeUnit', 'timeFormat', 'run', 'role', 'brokers', 'redis', 'registry'],
]

export interface StreamOptions extends Omit<JobOptions, 'columns'> {
  /** The names of each row's values, in order. */
  readonly columns: readonly string[]
}

export interface StreamRow {
  /** One for each of `columns`. A value that is missing is NaN or null. They are copied at once. */
  readonly values: ArrayLike<number | null>
  /** Its event time in milliseconds since the epoch. The default is now. */
  readonly timeMs?: number
  /** Its device. If the first row has one, all must, and each device gets a matrix of its own. */
  readonly key?: string
}

export interface StreamCallbacks extends JobCallbacks {
  /** Called with rows that came after their window had closed, as a result of their own for that window. */
  readonly onLate?: (part: WindowResult) => void | Promise<void>
}

export interface RowStream {
  /** Resolves once there is room for another row. A row that it refuses leaves the stream open. */
  write(row: StreamRow): Promise<void>
  /** Closes the open windows, and resolves once the callbacks have had them all. */
  close(): Promise<JobSummary>
}

/** Runs a job's stages in this process, with no services, on rows that the caller writes. */
export async function openStream(streamOptions: StreamOptions, callbacks: StreamCallbacks = {}): Promise<RowStream> {
  const { columns, ...given } = streamOptions
  const options = { ...parseOptions(given), inProcess: true }
  const foreign = NOT_FOR_STREAMS.find((name) => name in options)
  refuse(foreign, `${foreign} is not for openStream, whose rows come from write(). Leave it out, or use runJob.`)
  refuse(!Array.isArray(columns) || columns.length === 0, 'openStream needs columns: the names of the values.')
  const source = new StreamSource(options, checkNames([...columns]))
  // Whether there are keys is known only at the first row, so a mistake is reported now if neither way would work.
  await source.plan(false).catch(() => source.plan(true))
  if (options.out !== undefined) await checkFolder(options.out, [options.baseline])

  const width = columns.length
  let hasKeys = options.by ? true : undefined
  let job: Promise<JobSummary> | undefined
  let hasStopped = false
  function start(keyed: boolean): Promise<JobSummary> {
    const { onWindow, onIncident, ...hooks } = hooksOf(callbacks)
    const started = executeJob('run', options, {
      ...hooks,
      onWindow: (window) => source.holdUntil(onWindow?.(window)),
      onIncident: (incident) => source.holdUntil(onIncident?.(incident)),
      onLate: callbacks.onLate && ((part) => source.holdUntil(callbacks.onLate?.(part))),
      input: async (connect) => source.job(keyed, await connect()),
    })
    // Only a failure or the signal ends the job before `close`. A failure is thrown by the next `write`, and by `close`.
    void Promise.allSettled([started]).then(() => {
      hasStopped = true
      source.end()
    })
    return started
  }
  return {
    async write(row) {
      if (!source.hasEnded) {
        const checked = checkRow(row, width, hasKeys)
        job ??= start((hasKeys = row.key !== undefined))
        await source.put(checked)
        if (!hasStopped) return
      }
      if (hasStopped) await job
      throw new UsageError('The stream is closed. Open another for more rows.')
    },
    async close() {
      source.end()
      const none = { windows: 0, failedWindows: 0, ...NO_TOTALS }
      return job ?? { job: options.job ?? 'stream', run: 1, driver: 'in-process', finished: true, ...none }
    },
  }
}

function checkRow(row: StreamRow, width: number, hasKeys = row.key !== undefined): QueuedRow {
  const { values, timeMs = Date.now(), key } = row
  if (values.length !== width)
    throw new UsageError(`The row has ${values.length} values, and columns names ${width}. Give one for each.`)
  refuse(!Number.isFinite(timeMs), 'timeMs must be a number of milliseconds since the epoch.')
  refuse(hasKeys !== (key !== undefined), 'Either every row of a stream has a key, or none has.')
  if (key !== undefined && (typeof key !== 'string' || key === '' || key.length > MAX_NAME_LENGTH))
    throw new UsageError(`key must be a text of 1 to ${MAX_NAME_LENGTH} characters.`)
  const copy = new Float64Array(width)
  for (let j = 0; j < width; j++) {
    const value = values[j]
    copy[j] = typeof value === 'number' ? value : NaN
  }
  return { values: copy, timeMs, key: key ?? '' }
}
