// What a run would make of an input, without running it.
import type { Services } from '../drivers/services'
import type { SourceColumn } from '../input/fields/table'
import { formatNamed } from '../input/formats'
import { type SchemaSource, createRowDecoder, createSampleDecoder } from '../input/rows'
import { MAX_VALUE_BYTES } from '../serde/records/parts'
import type { DeadLetter } from '../serde/records/published'
import { type DeadLetterGroup, groupDeadLetters } from '../sinks/dead-letters'
import { isoTime } from '../support/iso-time'
import type { Settings } from '../topology/settings'
import { deadLetter } from '../topology/stages/local/row-outputs'
import { timeOf } from '../topology/stages/local/row-runs'
import { type Advice, advise } from './advice/advice'
import { openFileSource } from './sources/file'
import { type InputContext, resultOptionsOf } from './sources/job-spec'
import { type Reading, readingsOf } from './sources/readings'
import { type Sample, type TopicSurvey, surveyTopic } from './sources/topic-survey'
import { type FleetInspection, FleetSurvey, type Tally } from './fleet-survey'

const EXAMPLES = 3

export interface Inspection {
  readonly notes: readonly string[]
  readonly columns: readonly (SourceColumn & { readonly used: boolean })[]
  readonly time: { readonly source: string; readonly first: string | null; readonly last: string | null } | null
  /** Of the rows that were read: all of a file, and a sample of a topic. For a fleet, before rows are built from them. */
  readonly rows: number
  readonly skipped: number
  readonly rejected: readonly DeadLetterGroup[]
  readonly fleet?: FleetInspection
  /** The flags of a fleet that the input seems to need. */
  readonly advice: Advice | null
}

type Samples = AsyncIterable<Sample> | readonly Sample[]

export async function inspectFile(path: string, { options, logger, signal }: InputContext): Promise<Inspection> {
  const context = { options: { ...options, onBadRow: undefined }, logger, signal }
  const source = await openFileSource(path, context)
  const { file, choices, shape } = source
  async function* samples(): AsyncGenerator<Sample> {
    for await (const value of source.records(context, MAX_VALUE_BYTES, true))
      yield { partition: 0, records: [{ offset: 0, timeMs: 0, key: null, value }] }
  }
  try {
    const found = await examine(samples(), source, null, choices.time?.join(' and '))
    const advice = await advise({ path, options }, { ...source, ...shape })
    return { ...found, notes: file.notes, skipped: file.skipped + found.skipped, advice }
  } finally {
    await file.close()
  }
}

export async function inspectTopic(topic: string, services: Services, context: InputContext): Promise<Inspection> {
  const given = await resultOptionsOf(context.options)
  const survey = await surveyTopic({ topic, given, baseline: null, recognises: true }, services, context)
  const { notes, shape, settings, sample } = survey
  const stamps = `${shape.format === 'own' ? "the rows' own times, or else " : ''}the records' timestamps`
  const kind = notes.at(0) ?? `The records are ${formatNamed(shape.format).description}.`
  return {
    ...(await examine(sample, survey, services.registry?.forTopic(topic) ?? null, settings.layout.time ?? stamps)),
    notes: [`${kind} The counts are of a sample from the topic's start.`],
    advice: await advise({ topic, services }, { ...survey, ...shape }),
  }
}

async function examine(
  samples: Samples,
  { shape, settings }: Pick<TopicSurvey, 'shape' | 'settings'>,
  schemas: SchemaSource | null,
  source: string | undefined,
): Promise<Omit<Inspection, 'notes' | 'advice'>> {
  const { layout, fleet } = settings
  const tally = { rows: 0, skipped: 0, firstMs: Infinity, lastMs: -Infinity }
  const survey = fleet && new FleetSurvey(layout, fleet, tally)
  const letters = survey ? readSamples(samples, settings, schemas, survey) : readRows(samples, settings, schemas, tally)
  const rejected = await groupDeadLetters(letters, EXAMPLES)
  const isUsed = (name: string): boolean => layout.columns.includes(name) || name === layout.sampling?.value
  return {
    columns: shape.sourceColumns.map((column) => ({ ...column, used: isUsed(column.name) })),
    time: source === undefined ? null : { source, first: isoTime(tally.firstMs), last: isoTime(tally.lastMs) },
    rows: tally.rows,
    skipped: tally.skipped,
    rejected,
    fleet: survey?.result(),
  }
}

/** Counts the rows, and yields those that would be dead letters. */
async function* readRows(
  samples: Samples,
  settings: Settings,
  schemas: SchemaSource | null,
  tally: Tally,
): AsyncGenerator<DeadLetter[]> {
  const decoder = createRowDecoder(settings.layout, schemas)
  for await (const { partition, records } of samples) {
    await decoder.prepare(records)
    for (const record of records) {
      const decoded = decoder.decode(record)
      const letters = []
      for (let index = 0; index < decoded.rows; index++) {
        const [timeMs, fault] = [timeOf(decoded, index), decoded.faults?.get(index)]
        if (decoded.skipped || decoded.skippedRows?.[index]) tally.skipped++
        else if (fault) letters.push(deadLetter({ settings, partition }, record, decoded, index, fault))
        else tally.rows++
        if (!decoded.skipped && timeMs < tally.firstMs) tally.firstMs = timeMs
        if (!decoded.skipped && timeMs > tally.lastMs) tally.lastMs = timeMs
      }
      yield letters
    }
  }
}

/** The same for a fleet. A file's records come in order of time. A topic's sample does not, and is small enough to sort. */
async function* readSamples(
  samples: Samples,
  { layout }: Settings,
  schemas: SchemaSource | null,
  survey: FleetSurvey,
): AsyncGenerator<DeadLetter[]> {
  const decoder = createSampleDecoder(layout, schemas)
  const unsorted: Reading[][] = []
  for await (const { partition, records } of samples) {
    await decoder.prepare(records)
    for (const record of records) {
      if (Array.isArray(samples)) unsorted.push(readingsOf(decoder, record, survey))
      else decoder.decode(record, survey)
      yield survey.rejected.splice(0).map((letter) => ({ ...letter, partition, offset: record.offset }))
    }
  }
  for (const { device, timeMs, samples: own } of unsorted.flat().sort((a, b) => a.timeMs - b.timeMs)) {
    survey.reading(device, timeMs)
    for (const sample of own) survey.sample(...sample)
  }
}
