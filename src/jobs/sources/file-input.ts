// Opening a file as a run's choices need it: as a table, or as a fleet's samples.
import type { ScoreModel } from '../../analysis/types'
import { discoveryOptionsOf } from '../../config/discovery'
import { fleetFlag } from '../../config/fleet'
import type { Options, ResultOptions } from '../../config/options'
import { recordLayoutOf } from '../../config/resolve'
import { WHOLE_RECORD } from '../../input/fields/datum'
import type { LogRecord } from '../../serde/records/log-record'
import type { Table } from '../../input/fields/table'
import { type DataFile, openFile } from '../../input/files'
import { recordRows } from '../../input/files/samples/record-samples'
import type { RecordFile } from '../../input/files/samples/records'
import type { SampleFile } from '../../input/files/samples/sample-file'
import { tableSamples } from '../../input/files/samples/table-samples'
import { discoverColumns } from '../../input/rows'
import { UsageError } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { tableOptionsOf } from './file-rows'
import { type Recognition, recogniseSource } from './recognition'

/** `choices` are the user's, on top of those of the producer that the file's records show. */
export type FileInput = { readonly choices: ResultOptions } & (
  { readonly isFleet: false; readonly file: Table } | { readonly isFleet: true; readonly file: SampleFile }
)

export async function openFileInput(
  path: string,
  options: Options,
  given: ResultOptions,
  logger: Logger,
  baseline: ScoreModel | null = null,
): Promise<FileInput> {
  const file = await openFile(path, options, given.protoText !== undefined)
  try {
    const { choices, notes, warnings } = await recogniseFile(file, given, baseline, options.format)
    for (const warning of warnings) logger.warn(warning)
    const isRecords = choices.each !== undefined || (choices.source ?? 'plain') !== 'plain' || file.format === 'avro'
    if (fleetFlag(choices) !== null && isRecords) {
      const records = await file.records(given.each === WHOLE_RECORD)
      return {
        choices,
        isFleet: true,
        file: await recordSamples(file, { ...records, notes: [...records.notes, ...notes] }, choices),
      }
    }
    const table = await file.table({ ...tableOptionsOf(options), warn: (message) => logger.warn(message) })
    if (fleetFlag(choices) === null) return { choices, isFleet: false, file: table }
    return { choices, isFleet: true, file: tableSamples(table) }
  } catch (error) {
    await file.close()
    throw error
  }
}

async function recogniseFile(
  file: DataFile,
  given: ResultOptions,
  baseline: ScoreModel | null,
  outputFormat: Options['format'],
): Promise<Pick<Recognition, 'choices' | 'notes' | 'warnings'>> {
  // Messages are no table. With --each, which takes a lone object as one item, they are read as a fleet's records.
  if (given.protoText !== undefined) return { choices: { each: WHOLE_RECORD, ...given }, notes: [], warnings: [] }
  if ((file.format !== 'text' && file.format !== 'protobuf') || given.source === 'plain')
    return { choices: given, notes: [], warnings: [] }
  const sample = logRecords(await file.records(given.each === WHOLE_RECORD))
  return recogniseSource([sample], given, { origin: 'file', baseline, registry: null, outputFormat }).catch(
    throwForFile,
  )
}

/** Discovery speaks of topics. */
function throwForFile(error: unknown): never {
  if (!(error instanceof UsageError)) throw error
  throw new UsageError(error.message.replace(/([Tt]he) topic's/, "$1 file's").replace('Check --topic', 'Check --input'))
}

async function recordSamples(file: DataFile, records: RecordFile, given: ResultOptions): Promise<SampleFile> {
  const choices = { ...given, schemaText: records.schema ?? undefined }
  const discovery = await discoverColumns(logRecords(records), discoveryOptionsOf(choices), null).catch(throwForFile)
  if (discovery === null) throw new UsageError(`${file.name} has no numbers near its start. Check --each and --source.`)
  let skipped = 0
  return {
    sourceColumns: discovery.sourceColumns,
    columns: [],
    notes: records.notes,
    get skipped() {
      return skipped
    },
    close: () => file.close(),
    read: (layout) => {
      const own = {
        ...layout,
        ...recordLayoutOf(choices, discovery.sourceColumns),
        format: discovery.format,
        schema: records.schema,
      }
      return recordRows(records.read(), own, choices.time !== undefined, (samples) => (skipped = samples))
    },
  }
}

function logRecords({ sample }: RecordFile): LogRecord[] {
  return sample.map((value, offset) => ({ offset, timeMs: 0, key: null, value }))
}
