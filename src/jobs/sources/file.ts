// Opening a file as a run's choices need it: as a table, or as a fleet's samples.
import { basename } from 'node:path'
import type { ScoreModel } from '../../analysis/types'
import { fleetFlag } from '../../config/fleet'
import { discoveryOptionsOf, recordLayoutOf, tableOptionsOf } from '../../config/layout'
import type { ResultOptions } from '../../config/options'
import { resolveSettings } from '../../config/resolve'
import { WHOLE_RECORD } from '../../input/fields/datum'
import { type DataFile, openFile } from '../../input/files'
import { RecordSamples } from '../../input/files/samples/record-samples'
import type { RecordFile } from '../../input/files/samples/records'
import { tableSamples } from '../../input/files/samples/table-samples'
import type { Table } from '../../input/files/table/rows'
import { discoverColumns, type RowLayout } from '../../input/rows'
import type { LogRecord } from '../../serde/records/log-record'
import { unlessAborted } from '../../support/clock'
import { UsageError } from '../../support/errors'
import { type FileRecords, readingRecords, tableRecords } from './file-rows'
import type { Connect, InputContext, JobSpec } from './job-spec'
import { baselineOf, ownShape, publishingJob, resultOptionsOf } from './job-spec'
import { type Recognition, recogniseSource, unrecognised } from './recognition'

export interface FileSource extends FileRecords {
  /** The user's, on top of those of the producer that the file's records show. */
  readonly choices: ResultOptions
  readonly file: Pick<Table, 'notes' | 'skipped' | 'close'>
}

/** The file is opened and judged first, so that a mistake costs no start of the services. */
export async function fileJob(path: string, context: InputContext, connect: Connect): Promise<JobSpec> {
  const source = await unlessAborted(openFileSource(path, context), context.signal)
  if (source === null) throw context.signal.reason
  const { file } = source
  try {
    for (const note of file.notes) context.logger.info(note)
    const spec = await publishingJob(jobNameOf(path), source, await connect(), async (writer, signal) => {
      for await (const value of source.records({ ...context, signal }, writer.maxValueBytes)) await writer.write(value)
      return file.skipped
    })
    return { ...spec, close: () => file.close() }
  } catch (error) {
    await file.close()
    throw error
  }
}

function jobNameOf(path: string): string {
  const stem = basename(path).replace(/(\.\w{1,6})?(\.gz)?$/, '')
  return path === '-' ? 'stdin' : stem.replace(/[^\w-]+/g, '-').slice(0, 100) || 'file'
}

export async function openFileSource(path: string, { options, logger }: InputContext): Promise<FileSource> {
  const given = await resultOptionsOf(options)
  const baseline = await baselineOf(options, given)
  const data = await openFile(path, options, given.protoText !== undefined)
  const openTable = (): Promise<Table> => data.table(tableOptionsOf(options, logger))
  try {
    const { choices, notes, warnings } = await recogniseFile(data, given, baseline, options.format)
    for (const warning of warnings) logger.warn(warning)
    if (fleetFlag(choices) === null) {
      const file = await openTable()
      const shape = ownShape('file', file.sourceColumns, options.partitions)
      return { choices, file, ...(await tableRecords(file, choices, shape, baseline)) }
    }
    const isRecords = choices.each !== undefined || (choices.source ?? 'plain') !== 'plain' || data.format === 'avro'
    const file = isRecords ? await recordSamples(data, choices, notes) : await openTable()
    // A fleet's readings stay in one order, and its work is shared out by device later.
    const shape = ownShape('file', file.sourceColumns, 1)
    const settings = resolveSettings(choices, shape, baseline)
    const rows = 'rowsOf' in file ? file.rowsOf(settings.layout) : tableSamples(file, settings.layout)
    return { choices, file, shape, settings, records: readingRecords(rows, settings, choices.time !== undefined) }
  } catch (error) {
    await data.close()
    throw error
  }
}

async function recogniseFile(
  file: DataFile,
  given: ResultOptions,
  baseline: ScoreModel | null,
  outputFormat: string | undefined,
): Promise<Recognition> {
  // Messages are no table. With --each, which takes a lone object as one item, they are read as a fleet's records.
  if (given.protoText !== undefined) return unrecognised({ each: WHOLE_RECORD, ...given })
  if ((file.format !== 'text' && file.format !== 'protobuf') || given.source === 'plain') return unrecognised(given)
  const sample = logRecords(await file.records(given.each === WHOLE_RECORD))
  const context = { origin: 'file', baseline, registry: null, outputFormat } as const
  return recogniseSource([sample], given, context).catch(throwForFile)
}

/** Discovery speaks of topics. */
function throwForFile(error: unknown): never {
  if (!(error instanceof UsageError)) throw error
  throw new UsageError(error.message.replace(/([Tt]he) topic's/, "$1 file's").replace('Check --topic', 'Check --input'))
}

async function recordSamples(data: DataFile, given: ResultOptions, notes: readonly string[]) {
  const found = await data.records(given.each === WHOLE_RECORD)
  const choices = { ...given, schemaText: found.schema }
  const discovery = await discoverColumns(logRecords(found), discoveryOptionsOf(choices), null).catch(throwForFile)
  if (discovery === null) throw new UsageError(`${data.name} has no numbers near its start. Check --each and --source.`)
  const { sourceColumns, format } = discovery
  const rowsOf = (layout: RowLayout): RecordSamples => {
    const own = { ...layout, ...recordLayoutOf(choices, sourceColumns), format, schema: found.schema ?? null }
    return new RecordSamples(found.records('read'), own, choices.time !== undefined, (count) => (file.skipped += count))
  }
  const file = { sourceColumns, notes: [...found.notes, ...notes], skipped: 0, close: data.close, rowsOf }
  return file
}

function logRecords({ sample }: RecordFile): LogRecord[] {
  return sample.map((value, offset) => ({ offset, timeMs: 0, key: null, value }))
}
