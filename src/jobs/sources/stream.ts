// A run whose rows are written by the program that holds it.
import type { Options } from '../../config/options'
import { checkStreams, resolveSettings } from '../../config/resolve'
import type { SourceColumn } from '../../input/fields/table'
import { ReadingsBuilder, SampleKind } from '../../serde/records/readings'
import { encodeBatch } from './file-rows'
import type { Connected, JobSpec, Plan } from './job-spec'
import { baselineOf, ownShape, publishingJob, resultOptionsOf } from './job-spec'
import type { QueuedRow } from './row-queue'

const KEY_COLUMN = '@key'

/** Refuses options that cannot work, and starts nothing. */
export async function planStream(options: Options, values: readonly SourceColumn[], hasKeys: boolean): Promise<Plan> {
  const choices = { ...(await resultOptionsOf(options)), ...(hasKeys && { by: [KEY_COLUMN] }) }
  const key = { name: KEY_COLUMN, position: values.length + 1, kind: 'text' } as const
  checkStreams(choices.algo, 'Use the algorithm direct.')
  const shape = ownShape('file', hasKeys ? [...values, key] : values, 1)
  // As on a topic, rows may come out of order or from a wrong clock, so a topic's rules of time apply.
  const settings = resolveSettings(choices, { ...shape, origin: 'topic' }, await baselineOf(options, choices))
  return { shape, choices, settings }
}

export async function streamJob(plan: Plan, batches: AsyncIterable<QueuedRow[]>, context: Connected): Promise<JobSpec> {
  const columns = plan.shape.sourceColumns.filter(({ kind }) => kind === 'number').map(({ name }) => name)
  const encode = plan.settings.fleet ? asReadings : asTable
  const spec = await publishingJob('stream', plan, context, async (writer) => {
    let firstRow = 1
    for await (const rows of batches) {
      for (const value of encode(columns, rows, firstRow, writer.maxValueBytes)) await writer.write(value)
      await writer.flush()
      firstRow += rows.length
    }
    return 0
  })
  return { ...spec, isOpenEnded: true }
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
