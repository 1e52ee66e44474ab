// A run whose rows are written by the program that holds it.
import type { ResultOptions } from '../../config/options'
import { checkStreams, resolveSettings } from '../../config/resolve'
import type { Services } from '../../drivers/services'
import type { SourceColumn } from '../../input/fields/table'
import type { Settings } from '../../topology/settings'
import { SampleKind } from '../../serde/records/readings'
import { RecordCutter } from './file-readings'
import { RoundRobinWriter, encodeBatch } from './file-rows'
import {
  type JobContext,
  type JobSpec,
  type Publisher,
  baselineOf,
  ownInput,
  resultOptionsOf,
  startRun,
} from './job-spec'
import type { QueuedRow } from './row-queue'

const KEY_COLUMN = '@key'

export interface StreamPlan {
  readonly columns: readonly string[]
  readonly sourceColumns: readonly SourceColumn[]
  readonly choices: ResultOptions
  readonly settings: Settings
}

/** Refuses options that cannot work, and starts nothing. */
export async function planStream(
  context: JobContext,
  values: readonly SourceColumn[],
  hasKeys: boolean,
): Promise<StreamPlan> {
  const choices = { ...(await resultOptionsOf(context.options)), ...(hasKeys && { by: [KEY_COLUMN] }) }
  const key = { name: KEY_COLUMN, position: values.length + 1, kind: 'text' } as const
  const sourceColumns = hasKeys ? [...values, key] : values
  checkStreams(choices.algo, 'Use the algorithm direct.')
  // As on a topic, rows may come out of order or from a wrong clock, so a topic's rules of time apply.
  const shape = { origin: 'topic', format: 'own', width: null, sourceColumns, partitions: 1 } as const
  const settings = resolveSettings(choices, shape, await baselineOf(context, choices))
  return { columns: values.map(({ name }) => name), sourceColumns, choices, settings }
}

export async function streamJob(
  { columns, ...outline }: StreamPlan,
  batches: AsyncIterable<QueuedRow[]>,
  { options }: JobContext,
  services: Services,
): Promise<JobSpec> {
  const run = await startRun({ ...outline, job: options.job ?? 'stream', ...ownInput('file', 1) }, options, services)
  const encode = outline.settings.fleet ? asReadings : asTable
  const publisher: Publisher = async () => {
    const writer = new RoundRobinWriter(services.log, run.topic('rows'), 1)
    let firstRow = 1
    for await (const rows of batches) {
      for (const value of encode(columns, rows, firstRow, writer.maxValueBytes)) await writer.write(value)
      await writer.flush()
      firstRow += rows.length
    }
    return { skipped: 0 }
  }
  return { run, resumed: false, stops: 'when-published', publisher, repeat: null, isOpenEnded: true }
}

function asTable(columns: readonly string[], rows: readonly QueuedRow[], firstRow: number, maxBytes: number): Buffer[] {
  const values = new Float64Array(rows.length * columns.length)
  rows.forEach((row, i) => values.set(row.values, i * columns.length))
  const times = Float64Array.from(rows, ({ timeMs }) => timeMs)
  return encodeBatch(columns, { rows: rows.length, values, times, rowNumbers: firstRow, faults: [] }, maxBytes)
}

function asReadings(
  columns: readonly string[],
  rows: readonly QueuedRow[],
  firstRow: number,
  maxBytes: number,
): Buffer[] {
  const cutter = new RecordCutter(maxBytes)
  rows.forEach(({ key, timeMs, values }, i) => {
    cutter.reading(key, timeMs, firstRow + i)
    values.forEach((value, j) => {
      if (!Number.isNaN(value)) cutter.sample(columns[j], value, SampleKind.gauge)
    })
  })
  cutter.cut()
  return cutter.full
}
