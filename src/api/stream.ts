import { GROUPS, type JobOptions, type Options, parseOptions } from '../config/options'
import { type JobHooks, type JobSummary, executeJob } from '../jobs/run-job'
import { rowsPerRecord } from '../jobs/sources/file-rows'
import { type QueuedRow, RowQueue } from '../jobs/sources/row-queue'
import { type StreamPlan, planStream, streamJob } from '../jobs/sources/stream'
import { MAX_NAME_LENGTH } from '../input/fields/limits'
import { checkFolder } from '../sinks/out-folder'
import type { WindowResult } from '../sinks/window-result'
import { UsageError, refuse } from '../support/errors'
import { type JobCallbacks, hooksOf } from './jobs'
import { namedColumns } from './rows'

/** These say where records come from and how to read them. */
const NOT_FOR_STREAMS = [
  ...[GROUPS.Simulator, GROUPS['Ambiguous files'], GROUPS.Security].flatMap((group) => Object.keys(group)),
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
  const hooks = { ...hooksOf(callbacks), onLate: callbacks.onLate }
  const plan = (hasKeys: boolean): Promise<StreamPlan> => planStream(options, namedColumns(columns), hasKeys)
  // Whether there are keys is known only at the first row, so a mistake is reported now if neither way would work.
  await plan(false).catch(() => plan(true))
  if (options.out !== undefined) await checkFolder(options.out, [options.baseline])
  return new InProcessStream(options, columns.length, plan, hooks)
}

class InProcessStream implements RowStream {
  private readonly queue: RowQueue
  private hasKeys: boolean | undefined
  private job: Promise<JobSummary> | undefined
  /** Whether it takes no more rows, and whether the job has ended. */
  private isOver = false
  private hasStopped = false
  private readonly callbacksUnderWay = new Set<Promise<void>>()

  constructor(
    private readonly options: Options,
    private readonly width: number,
    private readonly plan: (hasKeys: boolean) => Promise<StreamPlan>,
    private readonly hooks: JobHooks,
  ) {
    this.queue = new RowQueue(Math.min(MOST_QUEUED_ROWS, rowsPerRecord(width, true)))
    if (options.by !== undefined) this.hasKeys = true
  }

  async write(row: StreamRow): Promise<void> {
    if (!this.isOver) {
      const checked = this.check(row)
      this.job ??= this.start((this.hasKeys = row.key !== undefined))
      const room = this.queue.put(checked)
      // Only a failure or the signal ends the job before `close`.
      if (await room.then(() => !this.hasStopped)) return
    }
    if (this.hasStopped) await this.job
    throw new UsageError('The stream is closed. Open another for more rows.')
  }

  async close(): Promise<JobSummary> {
    this.isOver = true
    this.queue.end()
    const none = { windows: 0, failedWindows: 0, rows: 0, rejected: 0, skipped: 0, alarms: 0, late: 0 }
    return this.job ?? { job: this.options.job ?? 'stream', run: 1, driver: 'in-process', finished: true, ...none }
  }

  private check({ values, timeMs = Date.now(), key }: StreamRow): QueuedRow {
    const { width, hasKeys = key !== undefined } = this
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

  private start(hasKeys: boolean): Promise<JobSummary> {
    const { onWindow, onIncident, onLate } = this.hooks
    const job = executeJob('run', this.options, {
      ...this.hooks,
      onWindow: (window) => this.track(onWindow?.(window)),
      onIncident: (incident) => this.track(onIncident?.(incident)),
      onLate: onLate && ((part) => this.track(onLate(part))),
      input: async (context, connect) => streamJob(await this.plan(hasKeys), this.paced(), context, await connect()),
    })
    const stop = (): void => {
      this.isOver = this.hasStopped = true
      this.queue.end()
    }
    // A failure is thrown by the next `write`, and by `close`.
    job.then(stop, stop)
    return job
  }

  private async track(result: void | Promise<void>): Promise<void> {
    if (!result) return
    this.callbacksUnderWay.add(result)
    try {
      await result
    } finally {
      this.callbacksUnderWay.delete(result)
    }
  }

  /** A slow callback holds the writer back, so that results do not pile up. */
  private async *paced(): AsyncGenerator<QueuedRow[], void> {
    for await (const rows of this.queue.batches()) {
      while (this.callbacksUnderWay.size > 0) await Promise.allSettled(this.callbacksUnderWay)
      yield rows
    }
  }
}
