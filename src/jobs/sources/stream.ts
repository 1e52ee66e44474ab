// A run whose rows are written by the program that holds it.
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Options } from '../../config/options'
import { checkStreams, resolveSettings } from '../../config/resolve'
import { numberedColumns } from '../../input/fields/columns'
import { ReadingsBuilder, SampleKind } from '../../serde/records/readings'
import { encodeBatch, rowsPerRecord } from './file-rows'
import type { Connected, JobSpec, Plan } from './job-spec'
import { baselineOf, ownShape, publishingJob, resultOptionsOf } from './job-spec'

const KEY_COLUMN = '@key'
const MOST_QUEUED_ROWS = 4096

export type QueuedRow = { readonly values: Float64Array; readonly timeMs: number; readonly key: string }

/** Rows on their way from a program to a run. A writer that awaits `put` keeps them within `capacity`. */
export class StreamSource {
  hasEnded = false
  private readonly rows: QueuedRow[] = []
  private readonly capacity = Math.min(MOST_QUEUED_ROWS, rowsPerRecord(this.columns.length, true))
  private readonly holds = new Set<Promise<void>>()
  private changed: Promise<void> | null = null
  private notify = (): void => {}

  constructor(
    private readonly options: Options,
    private readonly columns: readonly string[],
  ) {}

  /** Refuses options that cannot work, and starts nothing. */
  async plan(hasKeys: boolean): Promise<Plan> {
    const choices = { ...(await resultOptionsOf(this.options)), ...(hasKeys && { by: [KEY_COLUMN] }) }
    const values = numberedColumns(this.columns, 'number')
    const key = { name: KEY_COLUMN, position: values.length + 1, kind: 'text' } as const
    checkStreams(choices.algo, 'Use the algorithm direct.')
    const shape = ownShape('file', hasKeys ? [...values, key] : values, 1)
    // As on a topic, rows may come out of order or from a wrong clock, so a topic's rules of time apply.
    const settings = resolveSettings(choices, { ...shape, origin: 'topic' }, await baselineOf(this.options, choices))
    return { shape, choices, settings }
  }

  async job(hasKeys: boolean, context: Connected): Promise<JobSpec> {
    const plan = await this.plan(hasKeys)
    const encode = plan.settings.fleet ? asReadings : asTable
    const spec = await publishingJob('stream', plan, context, async (writer) => {
      for (let firstRow = 1, rows; (rows = await this.take()).length > 0; firstRow += rows.length) {
        for (const value of encode(this.columns, rows, firstRow, writer.maxValueBytes)) await writer.write(value)
        await writer.flush()
      }
      return 0
    })
    return { ...spec, isOpenEnded: true }
  }

  async put(row: QueuedRow): Promise<void> {
    if (this.rows.push(row) === 1) this.notify()
    while (this.rows.length >= this.capacity && !this.hasEnded) await this.change()
  }

  end(): void {
    this.hasEnded = true
    this.notify()
  }

  /** No rows are taken meanwhile. So a slow callback holds the writer back, and results do not pile up. */
  async holdUntil(work: void | Promise<void>): Promise<void> {
    if (!work) return
    this.holds.add(work)
    await Promise.resolve(work).finally(() => this.holds.delete(work))
  }

  /** The next rows, or none at the end. */
  private async take(): Promise<QueuedRow[]> {
    while (this.rows.length === 0 && !this.hasEnded) await this.change()
    // Rows that are written in one turn of the event loop share a record.
    await nextTurn()
    const batch = this.rows.splice(0, this.capacity)
    this.notify()
    while (this.holds.size > 0) await Promise.allSettled(this.holds)
    return batch
  }

  private change(): Promise<void> {
    this.changed ??= new Promise<void>((resolve) => (this.notify = resolve)).finally(() => (this.changed = null))
    return this.changed
  }
}

function asTable(columns: readonly string[], rows: QueuedRow[], firstRow: number, maxBytes: number): Buffer[] {
  const values = new Float64Array(rows.length * columns.length)
  rows.forEach((row, i) => values.set(row.values, i * columns.length))
  const times = Float64Array.from(rows, ({ timeMs }) => timeMs)
  return encodeBatch(columns, { rows: rows.length, values, times, rowNumbers: firstRow, faults: [] }, maxBytes)
}

function asReadings(columns: readonly string[], rows: QueuedRow[], firstRow: number, maxBytes: number): Buffer[] {
  const builder = new ReadingsBuilder(maxBytes)
  for (const [i, { key, timeMs, values }] of rows.entries()) {
    builder.reading(key, timeMs, firstRow + i)
    for (let j = 0; j < values.length; j++)
      if (!Number.isNaN(values[j])) builder.sample(columns[j], values[j], SampleKind.gauge)
  }
  return builder.cut()
}
