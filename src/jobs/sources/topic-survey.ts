// Looking at a user's topic before a run begins: its producer, its columns, and the settings that follow.
import type { ScoreModel } from '../../analysis/types'
import { discoveryOptionsOf } from '../../config/layout'
import type { ResultOptions } from '../../config/options'
import type { Services } from '../../drivers/services'
import { type SchemaSource, discoverColumns } from '../../input/rows'
import type { Manifest } from '../../runs/run'
import { sleep, systemClock } from '../../support/clock'
import { UnavailableError, refuse } from '../../support/errors'
import type { Settings } from '../../topology/settings'
import { JUDGED_ROWS, settleColumns } from './default-columns'
import type { Connected, Plan } from './job-spec'
import { recogniseSource, unrecognised } from './recognition'
import { type Sample, type TopicStart, rowsIn, sampleTopic } from './sample'

/** A thousand records may be less than one scrape of one host. */
const LARGER_SAMPLES = [10_000, 100_000]
const EMPTY_TOPIC_POLL_MS = 300

interface TopicReading extends TopicStart {
  readonly given: ResultOptions
  readonly baseline: ScoreModel | null
  /** Whether to look for a known producer. An earlier run's choices have its defaults already. */
  readonly recognises: boolean
  /** A live job waits for a record that shows the columns. A bounded one cannot. */
  readonly waits?: boolean
}

type TopicSurvey = Plan & { notes: readonly string[]; sample: readonly Sample[] }

export function checkRegistry({ job, settings }: Manifest, { registry }: Services): void {
  refuse(settings.layout.format === 'registry' && !registry, `The job ${job} needs --registry URL to read its topic.`)
}

export async function surveyTopic(reading: TopicReading, context: Connected): Promise<TopicSurvey> {
  const { topic, waits } = reading
  const { logger, signal } = context
  for (let polls = 0; ; polls++) {
    const survey = await surveyOnce(reading, context).catch((error: unknown) => {
      if (!waits || !(error instanceof UnavailableError)) throw error
      if (polls === 0) logger.warn(error.message)
      return null
    })
    if (survey !== null) return survey
    refuse(!waits, `The topic ${topic} has no record that shows its columns. Publish some rows first.`)
    if (polls === 0) logger.info(`Waiting for a first row on ${topic}, to learn its columns.`)
    await sleep(systemClock, EMPTY_TOPIC_POLL_MS, signal)
    signal.throwIfAborted()
  }
}

/** Null while no record shows the columns. */
async function surveyOnce(reading: TopicReading, connected: Connected): Promise<TopicSurvey | null> {
  const { log, registry, options, logger } = connected
  const { topic, given, baseline } = reading
  const schemas = registry?.forTopic(topic) ?? null
  const context = { origin: 'topic', baseline, registry: schemas, outputFormat: options.format } as const
  const recordsIn = (sample: Sample[]) => sample.map(({ records }) => records)
  const recognise = (sample: Sample[]) => recogniseSource(recordsIn(sample), given, context)
  const sample = await sampleTopic(log, reading)
  const isOwnSchema = (given.schemaText ?? given.protoText) !== undefined && given.source === undefined
  let found = reading.recognises && !isOwnSchema ? await recognise(sample) : unrecognised(given)
  for (const size of LARGER_SAMPLES) if (found.wantsMore) found = await recognise(await sampleTopic(log, reading, size))

  const discovery = await discoverColumns(recordsIn(sample).flat(), discoveryOptionsOf(found.choices), schemas)
  if (discovery === null) return null
  for (const warning of found.warnings) logger.warn(warning)
  const shape = { ...discovery, origin: 'topic', partitions: (await log.partitionCount(topic)) ?? 1 } as const
  const settled = await settleColumns(found.choices, shape, baseline, (first) => judgedRows(sample, first, schemas))
  return { ...found, ...settled, sample }
}

async function judgedRows(sample: Sample[], { layout }: Settings, schemas: SchemaSource | null) {
  const width = layout.columns.length
  const rows: Float64Array[] = []
  for await (const { records, decoded } of rowsIn(sample, layout, schemas)) {
    const { rows: count, values, faults, skipped, skippedRows } = decoded
    for (let i = 0; !skipped && i < Math.min(count, JUDGED_ROWS / records.length); i++)
      if (!skippedRows?.[i] && faults?.get(i)?.column !== null) rows.push(values.slice(i * width, (i + 1) * width))
  }
  return rows
}
