// A file as a run's input: a single matrix's rows, or a fleet's readings.
import { basename } from 'node:path'
import type { ScoreModel } from '../../analysis/types'
import { fleetFlag } from '../../config/fleet'
import { discoveryOptionsOf, recordLayoutOf, tableOptionsOf } from '../../config/layout'
import type { ResultOptions } from '../../config/options'
import { resolveSettings } from '../../config/resolve'
import { WHOLE_RECORD } from '../../input/fields/datum'
import { rowNumberOf, type TableBatch } from '../../input/fields/table'
import { closingOnFailure, type DataFile, openFile } from '../../input/files'
import { recordSamples, type SampleRows, tableSamples } from '../../input/files/samples'
import { sortByTime } from '../../input/files/sort'
import type { Table } from '../../input/files/table/rows'
import { watched } from '../../input/files/table/suspects'
import { discoverColumns, type RowLayout } from '../../input/rows'
import { release } from '../../kernels/buffer-pool'
import { ReadingsBuilder } from '../../serde/records/readings'
import { describeBadRow } from '../../sinks/dead-letters'
import { unlessAborted, untilAborted } from '../../support/clock'
import { UsageError } from '../../support/errors'
import { groupBy } from '../../support/groups'
import { BLOCK_BYTES, type Settings } from '../../topology/settings'
import { isLeftOut } from '../../topology/time/panes'
import { JUDGED_ROWS, settleColumns } from './default-columns'
import { encodeBatch, rowsPerRecord } from './file-rows'
import type { Connect, InputContext, JobSpec, Plan } from './job-spec'
import { baselineOf, ownShape, publishingJob, resultOptionsOf } from './job-spec'
import { recogniseSource, unrecognised } from './recognition'

const MOST_SAMPLE_ROWS = 8192
const JUDGED_CELLS = 100_000

/** Its choices are the user's, on top of those of the producer that the file's records show. */
export interface FileSource extends Plan {
  readonly file: Pick<Table, 'notes' | 'skipped' | 'close'>
  /** They hold all the numeric columns, in order of time, so that a replay can choose other columns or windows. */
  records(context: InputContext, maxValueBytes: number, mayBeUnsorted?: boolean): AsyncIterable<Buffer>
}

/** The file is opened and judged first, so that a mistake costs no start of the services. */
export async function fileJob(path: string, context: InputContext, connect: Connect): Promise<JobSpec> {
  const source = await unlessAborted(openFileSource(path, context), context.signal)
  if (source === null) throw context.signal.reason
  const { file } = source
  const stem = basename(path).replace(/(\.\w{1,6})?(\.gz)?$/, '')
  const name = path === '-' ? 'stdin' : stem.replace(/[^\w-]+/g, '-').slice(0, 100) || 'file'
  return closingOnFailure(file, async () => {
    for (const note of file.notes) context.logger.info(note)
    const spec = await publishingJob(name, source, await connect(), async (writer, signal) => {
      for await (const value of source.records({ ...context, signal }, writer.maxValueBytes)) await writer.write(value)
      return file.skipped
    })
    return { ...spec, close: file.close }
  })
}

export async function openFileSource(path: string, { options, logger }: InputContext): Promise<FileSource> {
  const given = await resultOptionsOf(options)
  const baseline = await baselineOf(options, given)
  const data = await openFile(path, options, given.protoText !== undefined)
  return closingOnFailure(data, async () => {
    const { choices, notes, warnings } = await recogniseFile(data, given, baseline, options.format)
    for (const warning of warnings) logger.warn(warning)
    const isFleet = fleetFlag(choices) !== null
    const isRecords = choices.each !== undefined || (choices.source ?? 'plain') !== 'plain' || data.format === 'avro'
    const tableOptions = tableOptionsOf(options, logger)
    const file = await (isFleet && isRecords ? openRecords(data, choices, notes) : data.table(tableOptions))
    // A fleet's readings stay in one order, and its work is shared out by device later.
    const shape = ownShape('file', file.sourceColumns, isFleet ? 1 : options.partitions)
    const plan = { choices, shape, settings: resolveSettings(choices, shape, baseline) }
    if ('samples' in file) return { ...plan, file, records: readingsOf(file.samples(plan.settings.layout), plan) }
    if (isFleet) return { ...plan, file, records: readingsOf(tableSamples(file, plan.settings.layout), plan) }
    return singleMatrix(file, plan, baseline)
  })
}

async function recogniseFile(file: DataFile, given: ResultOptions, baseline: ScoreModel | null, outputFormat?: string) {
  // Messages are no table. With --each, which takes a lone object as one item, they are read as a fleet's records.
  if (given.protoText !== undefined) return unrecognised({ each: WHOLE_RECORD, ...given })
  if ((file.format !== 'text' && file.format !== 'protobuf') || given.source === 'plain') return unrecognised(given)
  const { sample } = await file.records(given.each === WHOLE_RECORD)
  const context = { origin: 'file', baseline, registry: null, outputFormat } as const
  return recogniseSource([sample], given, context).catch(throwForFile)
}

/** Discovery speaks of topics. */
function throwForFile(error: unknown): never {
  if (!(error instanceof UsageError)) throw error
  throw new UsageError(error.message.replace(/([Tt]he) topic's/, "$1 file's").replace('Check --topic', 'Check --input'))
}

async function openRecords(data: DataFile, choices: ResultOptions, notes: readonly string[]) {
  const found = await data.records(choices.each === WHOLE_RECORD)
  const own = { ...choices, schemaText: found.schema }
  const discovery = await discoverColumns(found.sample, discoveryOptionsOf(own), null).catch(throwForFile)
  if (discovery === null) throw new UsageError(`${data.name} has no numbers near its start. Check --each and --source.`)
  const { sourceColumns, format } = discovery
  const samples = (run: RowLayout): SampleRows => {
    const layout = { ...run, ...recordLayoutOf(own, sourceColumns), format, schema: found.schema ?? null }
    return recordSamples(found.records, layout, choices.time !== undefined, (count) => (file.skipped += count))
  }
  const file = { sourceColumns, notes: [...found.notes, ...notes], skipped: 0, close: data.close, samples }
  return file
}

function readingsOf(rows: SampleRows, plan: Plan): FileSource['records'] {
  const size = Math.min(MOST_SAMPLE_ROWS, rowsPerRecord(rows.columns.length, true))
  return async function* (context, maxValueBytes) {
    const builder = new ReadingsBuilder(maxValueBytes)
    for await (const batch of inOrder({ ...rows, size }, plan, context)) {
      const faults = groupBy(batch.faults, ({ index }) => index)
      for (let index = 0; index < batch.rows; index++) rows.emit(batch, index, faults.get(index) ?? [], builder)
      yield* builder.full.splice(0)
    }
    if (!context.signal.aborted) yield* builder.cut()
  }
}

async function singleMatrix(file: Table, first: Plan, baseline: ScoreModel | null): Promise<FileSource> {
  const [{ columns }, { choices }] = [file, first]
  // A record that is exactly a block is factored where it lies.
  const sizeFor = ({ blockRows }: Settings): number =>
    Math.min(blockRows, rowsPerRecord(columns.length, choices.time !== undefined, BLOCK_BYTES))
  // A file is read once, so the batches that its columns are judged by are kept.
  const rest = file.batches(sizeFor(first.settings))
  const head: TableBatch[] = []
  const { shape, settings } = await settleColumns(choices, first.shape, baseline, async ({ layout }) => {
    const places = layout.columns.map((name) => columns.indexOf(name))
    const rows: number[][] = []
    for (let read = 0; read < Math.min(JUDGED_ROWS, JUDGED_CELLS / places.length);) {
      const next = await rest.next()
      if (next.done) break
      const { values, rows: count } = next.value
      head.push(next.value)
      read += count
      // The rows are spread over the batch, so that a sensor which starts a little late is not judged by that.
      const step = Math.ceil(count / JUDGED_ROWS)
      for (let i = 0; i < count; i += step) rows.push(places.map((j) => values[i * columns.length + j]))
    }
    return rows
  })
  const plan = { choices, shape, settings }
  async function* records(context: InputContext, maxValueBytes: number, mayBeUnsorted = false): AsyncIterable<Buffer> {
    async function* batches(): AsyncIterable<TableBatch> {
      for (const part of [head.splice(0), rest]) {
        for await (const batch of part) {
          if (context.options.onBadRow === 'fail') refuseBadRow(batch, columns, settings)
          yield batch
        }
      }
    }
    for await (const batch of inOrder({ columns, batches, size: sizeFor(settings) }, plan, context, mayBeUnsorted))
      yield* encodeBatch(columns, batch, maxValueBytes)
  }
  return { ...plan, file, records }
}

type Rows = Omit<SampleRows, 'emit'> & { readonly size: number }

/** The batches until the signal aborts, in order of time if they have any. Each holds until the next is asked for. */
async function* inOrder(rows: Rows, { choices, settings }: Plan, { signal, logger }: InputContext, asIs = false) {
  const read = watched(untilAborted(rows.batches(rows.size), signal), rows.columns, settings.layout, logger)
  for await (const batch of choices.time && !asIs ? sortByTime(read, rows.columns.length, rows.size) : read) {
    if (signal.aborted) return
    yield batch
    release(batch.values)
  }
}

/** Stops at the first bad row in the file's own order, which the stages cannot know. */
function refuseBadRow(batch: TableBatch, columns: readonly string[], settings: Settings): void {
  const { rows, values, times, faults } = batch
  const places = settings.layout.columns.map((name) => columns.indexOf(name))
  const counts = (index: number): boolean => !isLeftOut(times?.[index] ?? NaN, settings)
  const fault = faults.find(({ index, column }) => counts(index) && (column === null || places.includes(column)))
  for (let index = 0; index < rows; index++) {
    const place = places.find((column) => !Number.isFinite(values[index * columns.length + column]))
    if (!counts(index) || (place === undefined && index !== fault?.index)) continue
    const { column, reason, detail } =
      index === fault?.index ? fault : { column: place ?? null, reason: 'missing', detail: 'It has no finite value.' }
    const [row, name] = [rowNumberOf(batch, index), column === null ? null : columns[column]]
    throw new UsageError(describeBadRow({ partition: 0, offset: 0, index, row, column: name, reason, detail }))
  }
}
