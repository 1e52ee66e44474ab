// What a run would make of an input, without running it.
import type { Services } from '../../drivers/services'
import type { SourceColumn } from '../../input/fields/table'
import { formatNamed } from '../../input/formats'
import type { DeadLetter } from '../../serde/records/published'
import { type SchemaSource, createRowDecoder } from '../../input/rows'
import { type DeadLetterGroup, groupDeadLetters } from '../../sinks/dead-letters'
import { isoTime } from '../../support/iso-time'
import type { FleetSettings, Settings } from '../../topology/settings'
import { deadLetter } from '../../topology/stages/local/row-outputs'
import { timeOf } from '../../topology/stages/local/row-runs'
import { type Advice, adviseOnFile, adviseOnTopic } from '../advice/advice'
import { settleTopic } from '../sources/default-columns'
import { recordsOf, settleFile } from '../sources/file'
import { openFileInput } from '../sources/file-input'
import { type JobContext, resultOptionsOf } from '../sources/job-spec'
import { type Sample, discoverTopic, sampleTopic } from '../sources/topic-input'
import { recogniseTopic } from '../sources/topic-recognition'
import { Disorder, type DisorderReport, describeDisorder } from './disorder'
import { type FleetInspection, FleetSurvey } from './fleet-survey'
import { surveyRecords } from './inspect-fleet'

const SAMPLES = 3

export interface Inspection {
  readonly notes: readonly string[]
  readonly columns: readonly (SourceColumn & { readonly used: boolean })[]
  readonly time: { readonly source: string; readonly first: string | null; readonly last: string | null } | null
  /** Of the rows that were read: all of a file, and a sample of a topic. For a fleet, before rows are built from them. */
  readonly rows: number
  readonly skipped: number
  readonly rejected: readonly DeadLetterGroup[]
  /** Absent for a file, whose rows are sorted, and for a fleet, whose devices each have their own time. */
  readonly disorder?: DisorderReport
  readonly fleet?: FleetInspection
  /** The flags of a fleet that the input seems to need. */
  readonly advice: Advice | null
}

type Context = Omit<JobContext, 'kernels'>
type Findings = Pick<Inspection, 'rows' | 'skipped' | 'rejected' | 'fleet'> & {
  time: { first: string | null; last: string | null }
}

export async function inspectFile(path: string, context: Context): Promise<Inspection> {
  const { options, logger } = context
  const opened = await openFileInput(path, options, await resultOptionsOf(options), logger)
  const { file, choices } = opened
  try {
    const { input, settings } = await settleFile(opened, 1, null)
    const { sourceColumns } = input.file
    // Only a fleet's rates and gaps need the rows in order of time.
    const read = input.isFleet ? input : { ...input, choices: { ...choices, time: undefined } }
    async function* records(): AsyncGenerator<Sample> {
      for await (const value of recordsOf(read, settings, { ...context, options: { ...options, onBadRow: undefined } }))
        yield { partition: 0, records: [{ offset: 0, timeMs: 0, key: null, value }] }
    }
    const found = await (settings.fleet
      ? examineFleet(records(), settings, settings.fleet, null)
      : examine(records(), settings, null))
    return {
      ...found,
      notes: file.notes,
      columns: marked(sourceColumns, settings),
      time: choices.time ? { ...found.time, source: choices.time.join(' and ') } : null,
      skipped: file.skipped + found.skipped,
      advice: await adviseOnFile(path, options, { sourceColumns, settings, choices }),
    }
  } finally {
    await file.close()
  }
}

export async function inspectTopic(topic: string, services: Services, context: Context): Promise<Inspection> {
  const start = { topic, wait: false }
  const { choices, notes } = await recogniseTopic(
    start,
    await resultOptionsOf(context.options),
    null,
    services,
    context,
  )
  const discovery = await discoverTopic(start, choices, services, context)
  const samples = await sampleTopic(services.log, topic)
  const schemas = services.registry?.forTopic(topic) ?? null
  const shape = { ...discovery, origin: 'topic', partitions: 1 } as const
  const { sourceColumns, settings } = await settleTopic(choices, shape, null, () => Promise.resolve(samples), schemas)
  const { format } = discovery
  const disorder = new Disorder()
  const found = await (settings.fleet
    ? examineFleet(samples, settings, settings.fleet, schemas)
    : examine(samples, settings, schemas, disorder))
  const source =
    settings.layout.time ??
    (format === 'own' ? "the rows' own times, or else the records' timestamps" : "the records' timestamps")
  return {
    ...found,
    notes: [
      `${notes.at(0) ?? `The records are ${formatNamed(format).description}.`} The counts are of a sample from the topic's start.`,
      ...(settings.fleet ? [] : [describeDisorder(disorder.report, settings.graceMs)]),
    ],
    columns: marked(sourceColumns, settings),
    time: { ...found.time, source },
    ...(!settings.fleet && { disorder: disorder.report }),
    advice: await adviseOnTopic({ topic }, services, { sourceColumns, settings, choices }),
  }
}

async function examineFleet(
  samples: AsyncIterable<Sample> | readonly Sample[],
  settings: Settings,
  fleet: FleetSettings,
  schemas: SchemaSource | null,
): Promise<Findings> {
  const survey = new FleetSurvey(settings, fleet)
  const rejected = await groupDeadLetters(surveyRecords(samples, settings, schemas, survey), SAMPLES)
  const time = { first: isoTime(survey.firstMs), last: isoTime(survey.lastMs) }
  return { rows: survey.readings, skipped: survey.skipped, rejected, time, fleet: survey.result() }
}

async function examine(
  samples: AsyncIterable<Sample> | Iterable<Sample>,
  settings: Settings,
  schemas: SchemaSource | null,
  disorder?: Disorder,
): Promise<Findings> {
  const decoder = createRowDecoder(settings.layout, schemas)
  const counts = { rows: 0, skipped: 0 }
  let [firstMs, lastMs] = [Infinity, -Infinity]
  async function* letters(): AsyncGenerator<DeadLetter[]> {
    for await (const { partition, records } of samples) {
      await decoder.prepare(records)
      for (const record of records) {
        const decoded = decoder.decode(record)
        const skipped = decoded.skipped
          ? decoded.rows
          : (decoded.skippedRows?.subarray(0, decoded.rows).filter(Boolean).length ?? 0)
        counts.skipped += skipped
        if (decoded.skipped) continue
        counts.rows += decoded.rows - skipped - (decoded.faults?.size ?? 0)
        for (let index = 0; index < decoded.rows; index++) {
          const timeMs = timeOf(decoded, index)
          if (!decoded.skippedRows?.[index]) disorder?.add(partition, timeMs)
          if (timeMs < firstMs) firstMs = timeMs
          if (timeMs > lastMs) lastMs = timeMs
        }
        yield Array.from(decoded.faults ?? [], ([index, fault]) =>
          deadLetter({ settings, partition }, record, decoded, index, fault),
        )
      }
    }
  }
  const rejected = await groupDeadLetters(letters(), SAMPLES)
  return { ...counts, rejected, time: { first: isoTime(firstMs), last: isoTime(lastMs) } }
}

function marked(columns: readonly SourceColumn[], { layout }: Settings): Inspection['columns'] {
  return columns.map((column) => ({
    ...column,
    used: layout.columns.includes(column.name) || column.name === layout.sampling?.value,
  }))
}
