import { type JobOptions, optionsIn, parseOptions } from '../config/options'
import { type JobSummary, executeJob } from '../jobs/run-job'
import { rowsPerRecord } from '../jobs/sources/file-rows'
import type { Plan } from '../jobs/sources/job-spec'
import { type QueuedRow, RowQueue } from '../jobs/sources/row-queue'
import { planStream, streamJob } from '../jobs/sources/stream'
import { MAX_NAME_LENGTH } from '../input/fields/limits'
import { NO_TOTALS } from '../serde/records/checkpoint'
import { checkFolder } from '../sinks/out-folder'
import type { WindowResult } from '../sinks/window-result'
import { UsageError, refuse } from '../support/errors'
import { type JobCallbacks, hooksOf } from './jobs'
import { namedColumns } from './rows'

/** These say where records come from and how to read them. */
const NOT_FOR_STREAMS = [
  ...optionsIn('Simulator', 'Ambiguous files', 'Security'),
  ...['input', 'topic', 'once', 'keepOpen', 'where', 'source', 'schema', 'proto', 'message', 'each', 'pivot', 'value'],
  ...['time', 'timeUnit', 'timeFormat', 'run', 'role', 'brokers', 'redis', 'registry'],
]
const MOST_QUEUED_ROWS = 4096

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
export async function openStream(
  { columns, ...given }: StreamOptions,
  callbacks: StreamCallbacks = {},
): Promise<RowStream> {
  const options = { ...parseOptions(given), inProcess: true }
  const foreign = NOT_FOR_STREAMS.find((name) => name in options)
  refuse(foreign, `${foreign} is not for openStream, whose rows come from write(). Leave it out, or use runJob.`)
  refuse(!Array.isArray(columns) || columns.length === 0, 'openStream needs columns: the names of the values.')
  const plan = (hasKeys: boolean): Promise<Plan> => planStream(options, namedColumns(columns), hasKeys)
  // Whether there are keys is known only at the first row, so a mistake is reported now if neither way would work.
  await plan(false).catch(() => plan(true))
  if (options.out !== undefined) await checkFolder(options.out, [options.baseline])

  const width = columns.length
  const queue = new RowQueue(Math.min(MOST_QUEUED_ROWS, rowsPerRecord(width, true)))
  let hasKeys = options.by ? true : undefined
  let job: Promise<JobSummary> | undefined
  let state: 'open' | 'closed' | 'stopped' = 'open'
  function end(as: typeof state): void {
    if (state !== 'stopped') state = as
    queue.end()
  }
  function start(keyed: boolean): Promise<JobSummary> {
    const { onWindow, onIncident, ...hooks } = hooksOf(callbacks)
    const started = executeJob('run', options, {
      ...hooks,
      onWindow: (window) => queue.holdUntil(onWindow?.(window)),
      onIncident: (incident) => queue.holdUntil(onIncident?.(incident)),
      onLate: callbacks.onLate && ((part) => queue.holdUntil(callbacks.onLate?.(part))),
      input: async (connect) => streamJob(await plan(keyed), queue.batches(), await connect()),
    })
    // Only a failure or the signal ends the job before `close`. A failure is thrown by the next `write`, and by `close`.
    void Promise.allSettled([started]).then(() => end('stopped'))
    return started
  }
  return {
    async write(row) {
      if (state === 'open') {
        const checked = checkRow(row, width, hasKeys)
        job ??= start((hasKeys = row.key !== undefined))
        if (await queue.put(checked).then(() => state !== 'stopped')) return
      }
      if (state === 'stopped') await job
      throw new UsageError('The stream is closed. Open another for more rows.')
    },
    async close() {
      end('closed')
      const none = { windows: 0, failedWindows: 0, ...NO_TOTALS }
      return job ?? { job: options.job ?? 'stream', run: 1, driver: 'in-process', finished: true, ...none }
    },
  }
}

function checkRow(
  { values, timeMs = Date.now(), key }: StreamRow,
  width: number,
  hasKeys = key !== undefined,
): QueuedRow {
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
