// What a run would make of an input, without running it.
import { formatNamed } from '../input/formats'
import type { SchemaSource } from '../input/rows'
import { MAX_VALUE_BYTES } from '../serde/records/parts'
import type { DeadLetter } from '../serde/records/published'
import { groupDeadLetters } from '../sinks/dead-letters'
import { isoTime } from '../support/iso-time'
import { deadRow, timeOf } from '../topology/stages/local/row-runs'
import { type Advice, advise } from './advice/advice'
import { FleetSurvey } from './fleet-survey'
import { openFileSource } from './sources/file'
import { type Connected, type InputContext, type Plan, resultOptionsOf } from './sources/job-spec'
import { type Reading, type Samples, readingsIn, rowsIn } from './sources/sample'
import { surveyTopic } from './sources/topic-survey'

const EXAMPLES = 3

export interface Inspection extends Awaited<ReturnType<typeof examine>> {
  readonly notes: readonly string[]
  /** The flags of a fleet that the input seems to need. */
  readonly advice: Advice | null
}

export async function inspectFile(path: string, { options, logger, signal }: InputContext): Promise<Inspection> {
  const context = { options: { ...options, onBadRow: undefined }, logger, signal }
  const source = await openFileSource(path, context)
  const { file, choices } = source
  async function* samples() {
    for await (const value of source.records(context, MAX_VALUE_BYTES, true))
      yield { partition: 0, records: [{ offset: 0, timeMs: 0, key: null, value }] }
  }
  try {
    const found = await examine(samples(), source, null, choices.time?.join(' and '))
    const advice = await advise({ path, options }, source)
    return { ...found, notes: file.notes, skipped: file.skipped + found.skipped, advice }
  } finally {
    await file.close()
  }
}

export async function inspectTopic(topic: string, context: Connected): Promise<Inspection> {
  const given = await resultOptionsOf(context.options)
  const survey = await surveyTopic({ topic, given, baseline: null, recognises: true }, context)
  const { notes, shape, settings, sample } = survey
  const stamps = `${shape.format === 'own' ? "the rows' own times, or else " : ''}the records' timestamps`
  const kind = notes.at(0) ?? `The records are ${formatNamed(shape.format).description}.`
  const found = await examine(sample, survey, context.registry?.forTopic(topic) ?? null, settings.layout.time ?? stamps)
  const advice = await advise({ topic, services: context }, survey)
  return { ...found, notes: [`${kind} The counts are of a sample from the topic's start.`], advice }
}

/** `rows` counts those that were read: all of a file, and a sample of a topic. A fleet's are not yet built. */
async function examine(samples: Samples, { shape, settings }: Plan, schemas: SchemaSource | null, source?: string) {
  const { layout, fleet } = settings
  const survey = fleet && new FleetSurvey(layout, fleet)
  let [rows, skipped, firstMs, lastMs] = [0, 0, Infinity, -Infinity]
  function seeTime(timeMs: number): void {
    if (timeMs < firstMs) firstMs = timeMs
    if (timeMs > lastMs) lastMs = timeMs
  }

  async function* lettersOfRows(): AsyncGenerator<DeadLetter[]> {
    for await (const { partition, record, decoded } of rowsIn(samples, layout, schemas)) {
      const letters = []
      for (let index = 0; index < decoded.rows; index++) {
        const fault = decoded.faults?.get(index)
        if (decoded.skipped || decoded.skippedRows?.[index]) skipped++
        else if (fault) letters.push(deadRow({ settings, partition }, record, decoded, index, fault))
        else rows++
        if (!decoded.skipped) seeTime(timeOf(decoded, index))
      }
      yield letters
    }
  }

  async function* lettersOfReadings(survey: FleetSurvey): AsyncGenerator<DeadLetter[]> {
    // A file's records come in order of time. A topic's sample does not, and is small enough to sort.
    const unsorted: Reading[] = []
    for await (const { partition, record, readings, rejects, ...one } of readingsIn(samples, layout, schemas)) {
      rows += readings.length
      skipped += one.skipped
      for (const reading of readings) {
        seeTime(reading.timeMs)
        if (shape.origin === 'topic') unsorted.push(reading)
        else survey.add(reading)
      }
      const place = { partition, offset: record.offset, index: 0, value: null, values: new Float64Array(0) }
      yield rejects.map(([fault, , timeMs, row]) => ({ ...fault, ...place, row, timeMs, key: null }))
    }
    for (const reading of unsorted.sort((a, b) => a.timeMs - b.timeMs)) survey.add(reading)
  }

  const rejected = await groupDeadLetters(survey ? lettersOfReadings(survey) : lettersOfRows(), EXAMPLES)
  const isUsed = (name: string): boolean => layout.columns.includes(name) || name === layout.sampling?.value
  const columns = shape.sourceColumns.map((column) => ({ ...column, used: isUsed(column.name) }))
  const time = source === undefined ? null : { source, first: isoTime(firstMs), last: isoTime(lastMs) }
  return { columns, time, rows, skipped, rejected, fleet: survey?.result() }
}
