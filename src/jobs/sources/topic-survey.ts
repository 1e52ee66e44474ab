// Looking at a user's topic before a run begins: its producer, its columns, and the settings that follow.
import type { ScoreModel } from '../../analysis/types'
import { discoveryOptionsOf } from '../../config/layout'
import type { ResultOptions } from '../../config/options'
import type { InputShape } from '../../config/resolve'
import type { Services } from '../../drivers/services'
import { type SchemaSource, createRowDecoder, discoverColumns } from '../../input/rows'
import { type Extent, type Log, extentOf } from '../../log/log'
import type { Manifest } from '../../runs/run'
import type { LogRecord } from '../../serde/records/log-record'
import { sleep, systemClock } from '../../support/clock'
import { UnavailableError, UsageError, refuse } from '../../support/errors'
import { nearestName } from '../../support/nearest-name'
import type { Settings } from '../../topology/settings'
import { JUDGED_ROWS, settleColumns } from './default-columns'
import type { InputContext } from './job-spec'
import { type Recognition, recogniseSource, unrecognised } from './recognition'

const SAMPLE_RECORDS = 1000
/** A thousand records may be less than one scrape of one host. */
const LARGER_SAMPLES = [10_000, 100_000]
const SAMPLE_BYTES = 1 << 20
/** A sample of larger records is cut short by their bytes. */
const TYPICAL_RECORD_BYTES = 300
const SAMPLED_PARTITIONS = 16
/** Fetches that get no further, as when a new leader is behind. */
const SAMPLE_STALLS = 16
const EMPTY_TOPIC_POLL_MS = 300

export interface TopicReading {
  readonly topic: string
  readonly offsets?: readonly number[]
  readonly given: ResultOptions
  readonly baseline: ScoreModel | null
  /** Whether to look for a known producer. An earlier run's choices have its defaults already. */
  readonly recognises: boolean
  /** A live job waits for a record that shows the columns. A bounded one cannot. */
  readonly waits?: boolean
}

export interface TopicSurvey extends Pick<Recognition, 'choices' | 'notes'> {
  readonly shape: InputShape
  readonly settings: Settings
  readonly sample: readonly Sample[]
}

export interface Sample {
  readonly partition: number
  readonly records: readonly LogRecord[]
}

export function checkRegistry({ job, settings }: Manifest, { registry }: Services): void {
  refuse(settings.layout.format === 'registry' && !registry, `The job ${job} needs --registry URL to read its topic.`)
}

export async function extentsOf(log: Log, topic: string): Promise<Extent[]> {
  const length = await log.partitionCount(topic)
  if (length !== null) return Promise.all(Array.from({ length }, (_, partition) => extentOf(log, { topic, partition })))
  const near = nearestName(topic, await log.listTopics())
  const hint = near === null ? 'Check its name and --brokers, or make it with tsqr produce.' : `Did you mean ${near}?`
  throw new UsageError(`--topic: there is no topic ${topic}. ${hint}`, { code: 'TSQR_NOT_FOUND' })
}

/** About `size` records from the given offsets on. Where a partition has none there, its last ones serve. */
export async function sampleTopic(
  log: Log,
  { topic, offsets }: Pick<TopicReading, 'topic' | 'offsets'>,
  size = SAMPLE_RECORDS,
): Promise<Sample[]> {
  const sampled = (await extentsOf(log, topic))
    .map((extent, partition) => ({ ...extent, partition }))
    .filter(({ start, stableEnd }) => start < stableEnd)
    .slice(0, size > SAMPLE_RECORDS ? 8 * SAMPLED_PARTITIONS : SAMPLED_PARTITIONS)
  const share = Math.ceil(size / sampled.length)
  const samples = sampled.map(async ({ partition, start, stableEnd }) => {
    const wanted = offsets?.at(partition) ?? start
    let offset = Math.max(start, wanted < stableEnd ? wanted : stableEnd - share)
    let [records, bytes]: [LogRecord[], number] = [[], 0]
    // Markers and aborted records can fill any number of fetches.
    for (let stalls = 0; stalls < SAMPLE_STALLS && offset < stableEnd;) {
      const fetched = await log.fetch({ topic, partition }, offset, { maxBytes: SAMPLE_BYTES, maxWaitMs: 0 })
      records = records.concat(fetched.records)
      for (const { value } of fetched.records) bytes += value?.length ?? 0
      if (fetched.nextOffset === offset) stalls++
      offset = fetched.nextOffset
      if (records.length >= share || bytes >= share * TYPICAL_RECORD_BYTES) break
    }
    return { partition, records: records.slice(0, share) }
  })
  return Promise.all(samples)
}

export async function surveyTopic(
  reading: TopicReading,
  services: Services,
  context: InputContext,
): Promise<TopicSurvey> {
  const { topic, waits } = reading
  const { logger, signal } = context
  for (let polls = 0; ; polls++) {
    const survey = await surveyOnce(reading, services, context).catch((error: unknown) => {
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
async function surveyOnce(
  reading: TopicReading,
  { log, registry }: Services,
  { options, logger }: InputContext,
): Promise<TopicSurvey | null> {
  const { topic, given, baseline } = reading
  const schemas = registry?.forTopic(topic) ?? null
  const context = { origin: 'topic', baseline, registry: schemas, outputFormat: options.format } as const
  const recognise = (sample: Sample[]): Promise<Recognition> => recogniseSource(sample.map(recordsIn), given, context)
  const sample = await sampleTopic(log, reading)
  const isOwnSchema = (given.schemaText ?? given.protoText) !== undefined && given.source === undefined
  let found = reading.recognises && !isOwnSchema ? await recognise(sample) : unrecognised(given)
  for (const size of LARGER_SAMPLES) if (found.wantsMore) found = await recognise(await sampleTopic(log, reading, size))

  const discovery = await discoverColumns(sample.flatMap(recordsIn), discoveryOptionsOf(found.choices), schemas)
  if (discovery === null) return null
  for (const warning of found.warnings) logger.warn(warning)
  const shape = { ...discovery, origin: 'topic', partitions: (await log.partitionCount(topic)) ?? 1 } as const
  const settled = await settleColumns(found.choices, shape, baseline, (first) => rowsIn(sample, first, schemas))
  return { ...found, ...settled, sample }
}

export function recordsIn({ records }: Sample): readonly LogRecord[] {
  return records
}

async function rowsIn(sample: Sample[], { layout }: Settings, schemas: SchemaSource | null): Promise<Float64Array[]> {
  const decoder = createRowDecoder(layout, schemas)
  const width = layout.columns.length
  const rows: Float64Array[] = []
  for (const { records } of sample) {
    await decoder.prepare(records)
    for (const record of records) {
      const { rows: count, values, faults, skipped, skippedRows } = decoder.decode(record)
      for (let i = 0; !skipped && i < Math.min(count, JUDGED_ROWS / records.length); i++)
        if (!skippedRows?.[i] && faults?.get(i)?.column !== null) rows.push(values.slice(i * width, (i + 1) * width))
    }
  }
  return rows
}
