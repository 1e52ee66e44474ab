import { basename } from 'node:path'
import type { ScoreModel } from '../../analysis/types'
import { resolveSettings } from '../../config/resolve'
import type { Services } from '../../drivers/services'
import { release } from '../../kernels/buffer-pool'
import type { TableBatch } from '../../input/fields/table'
import { sortByTime } from '../../input/files/sort/sort-by-time'
import { Suspects } from '../../input/files/table/suspects'
import { MAX_VALUE_BYTES } from '../../serde/records/parts'
import { describeBadRow } from '../../sinks/dead-letters'
import { unlessAborted, untilAborted } from '../../support/clock'
import { UsageError } from '../../support/errors'
import { BLOCK_BYTES, type Settings } from '../../topology/settings'
import { isLeftOut } from '../../topology/time/panes'
import { hasDefaultColumns, judgeFileColumns } from './default-columns'
import { type FileInput, openFileInput } from './file-input'
import { readingRecords } from './file-readings'
import { RoundRobinWriter, encodeBatch, rowsPerRecord } from './file-rows'
import {
  DEFAULT_PARTITIONS,
  type JobSpec,
  type JobContext,
  type Publisher,
  baselineOf,
  resultOptionsOf,
  ownInput,
  startRun,
} from './job-spec'

/** The file is opened and judged first, so that a mistake costs no start of the services. */
export async function fileJob(path: string, context: JobContext, connect: () => Promise<Services>): Promise<JobSpec> {
  const { options, logger } = context
  const given = await resultOptionsOf(options)
  const baseline = await baselineOf(context, given)
  const opened = await unlessAborted(openFileInput(path, options, given, logger, baseline), context.signal)
  if (opened === null) throw context.signal.reason
  const { file, choices } = opened
  try {
    // A fleet's readings stay in one order, and its work is shared out by device later.
    const partitions = opened.isFleet ? 1 : (options.partitions ?? DEFAULT_PARTITIONS)
    const settled = await unlessAborted(settleFile(opened, partitions, baseline), context.signal)
    if (settled === null) throw context.signal.reason
    const { input, settings } = settled
    const { sourceColumns } = input.file
    for (const note of file.notes) logger.info(note)

    const services = await connect()
    const outline = { job: options.job ?? jobNameOf(path), sourceColumns, choices, settings }
    const run = await startRun({ ...outline, ...ownInput('file', partitions) }, options, services)

    const publisher: Publisher = async (signal) => {
      const writer = new RoundRobinWriter(services.log, run.topic('rows'), partitions)
      for await (const value of recordsOf(input, settings, { ...context, signal }, writer.maxValueBytes))
        await writer.write(value)
      await writer.flush()
      return { skipped: file.skipped }
    }
    return { run, resumed: false, stops: 'when-published', publisher, repeat: null, close: () => file.close() }
  } catch (error) {
    await file.close()
    throw error
  }
}

/** The settings of a run on the file, and the file to read for it. Choosing the default columns reads its first rows. */
export async function settleFile(
  input: FileInput,
  partitions: number,
  baseline: ScoreModel | null,
): Promise<{ input: FileInput; settings: Settings }> {
  const settingsFor = ({ sourceColumns }: FileInput['file']): Settings =>
    resolveSettings(input.choices, { origin: 'file', format: 'own', width: null, sourceColumns, partitions }, baseline)
  const settings = settingsFor(input.file)
  if (input.isFleet || !hasDefaultColumns(input.choices, settings)) return { input, settings }
  const file = await judgeFileColumns(input.file, settings, batchRows(input, settings))
  return { input: { ...input, file }, settings: settingsFor(file) }
}

/** A record that is exactly a block is factored where it lies. */
function batchRows({ file, choices }: FileInput, { blockRows }: Settings): number {
  return Math.min(blockRows, rowsPerRecord(file.columns.length, choices.time !== undefined, BLOCK_BYTES))
}

/** All the numeric columns are published, in order of time, so that a replay can choose other columns or windows. */
export async function* recordsOf(
  input: FileInput,
  settings: Settings,
  { options, logger, signal }: Omit<JobContext, 'kernels'>,
  maxValueBytes = MAX_VALUE_BYTES,
): AsyncIterable<Buffer> {
  const timed = input.choices.time !== undefined
  const { layout } = settings
  const suspects = new Suspects(input.file.columns, layout.sampling?.value ? [layout.sampling.value] : layout.columns)
  const watched = async function* (batches: AsyncIterable<TableBatch>): AsyncIterable<TableBatch> {
    for await (const batch of untilAborted(batches, signal)) {
      if (!input.isFleet && options.onBadRow === 'fail') refuseBadRow(batch, input.file.columns, settings)
      suspects.add(batch)
      yield batch
    }
    for (const warning of suspects.warnings()) logger.warn(warning)
  }
  if (input.isFleet) {
    const rows = input.file.read(layout)
    yield* readingRecords({ ...rows, batches: (size) => watched(rows.batches(size)) }, timed, maxValueBytes, signal)
    return
  }
  const { columns } = input.file
  const size = batchRows(input, settings)
  const read = watched(input.file.batches(size))
  for await (const batch of timed ? sortByTime(read, columns.length, size) : read) {
    if (signal.aborted) break
    yield* encodeBatch(columns, batch, maxValueBytes)
    release(batch.values)
  }
}

function jobNameOf(path: string): string {
  const stem = basename(path).replace(/(\.\w{1,6})?(\.gz)?$/, '')
  return path === '-' ? 'stdin' : stem.replace(/[^\w-]+/g, '-').slice(0, 100) || 'file'
}

/** Stops at the first bad row in the file's own order, which the stages cannot know. */
function refuseBadRow(
  { rows, values, times, rowNumbers, faults }: TableBatch,
  columns: readonly string[],
  settings: Settings,
): void {
  const places = settings.layout.columns.map((name) => columns.indexOf(name))
  const counts = (index: number): boolean => !isLeftOut(times?.[index] ?? NaN, settings)
  const fault = faults.find(({ index, column }) => counts(index) && (column === null || places.includes(column)))
  for (let index = 0; index < rows; index++) {
    const place = places.find((column) => !Number.isFinite(values[index * columns.length + column]))
    if (!counts(index) || (place === undefined && index !== fault?.index)) continue
    const { column, reason, detail } =
      index === fault?.index ? fault : { column: place ?? null, reason: 'missing', detail: 'It has no finite value.' }
    const row = typeof rowNumbers === 'number' ? rowNumbers + index : rowNumbers[index]
    const name = column === null ? null : columns[column]
    throw new UsageError(describeBadRow({ partition: 0, offset: 0, index, row, column: name, reason, detail }))
  }
}
