// Looking at a user's topic before a run begins.
import { discoveryOptionsOf } from '../../config/discovery'
import type { ResultOptions } from '../../config/options'
import type { Services } from '../../drivers/services'
import { type Extent, type Log, extentOf } from '../../log/log'
import type { Manifest } from '../../runs/run'
import { type Discovery, discoverColumns } from '../../input/rows'
import { type LogRecord } from '../../serde/records/log-record'
import { sleep, systemClock } from '../../support/clock'
import { UnavailableError, UsageError } from '../../support/errors'
import { nearestName } from '../../support/nearest-name'
import type { JobContext } from './job-spec'

const SAMPLE_RECORDS = 1000
const SAMPLE_BYTES = 1 << 20
/** A sample of larger records is cut short by their bytes. */
const TYPICAL_RECORD_BYTES = 300
const SAMPLED_PARTITIONS = 16
/** Fetches that get no further, as when a new leader is behind. */
const SAMPLE_STALLS = 16
const EMPTY_TOPIC_POLL_MS = 300

/** Where a run begins to read a topic, and whether it can wait for records. */
export interface TopicStart {
  readonly topic: string
  readonly offsets?: readonly number[]
  readonly wait: boolean
}

export interface Sample {
  readonly partition: number
  readonly records: readonly LogRecord[]
}

export function checkRegistry({ job, settings }: Manifest, { registry }: Services): void {
  if (settings.layout.format === 'registry' && registry === null)
    throw new UsageError(`The job ${job} needs --registry URL to read its topic.`)
}

export async function extentsOf(log: Log, topic: string): Promise<Extent[]> {
  const partitions = await log.partitionCount(topic)
  if (partitions === null) throw await noSuchTopic(log, topic)
  return Promise.all(Array.from({ length: partitions }, (_, partition) => extentOf(log, { topic, partition })))
}

async function noSuchTopic(log: Log, topic: string): Promise<UsageError> {
  const near = nearestName(topic, await log.listTopics())
  const hint = near === null ? 'Check its name and --brokers, or make it with tsqr produce.' : `Did you mean ${near}?`
  return new UsageError(`--topic: there is no topic ${topic}. ${hint}`, { code: 'TSQR_NOT_FOUND' })
}

/** About `size` records from the given offsets on. Where a partition has none there, its last ones serve. */
export async function sampleTopic(
  log: Log,
  topic: string,
  offsets?: readonly number[],
  size = SAMPLE_RECORDS,
): Promise<(Sample & { readonly isWhole: boolean })[]> {
  const filled = (await extentsOf(log, topic))
    .map((extent, partition) => ({ ...extent, partition }))
    .filter(({ start, stableEnd }) => start < stableEnd)
  const sampled = filled.slice(0, size > SAMPLE_RECORDS ? 8 * SAMPLED_PARTITIONS : SAMPLED_PARTITIONS)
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
    const isWhole = offset >= stableEnd && records.length <= share && sampled.length === filled.length
    return { partition, records: records.slice(0, share), isWhole }
  })
  return Promise.all(samples)
}

export async function discoverTopic(
  start: TopicStart,
  choices: ResultOptions,
  { log, registry }: Services,
  context: Pick<JobContext, 'logger' | 'signal'>,
  atHand?: readonly Sample[],
): Promise<Discovery> {
  const options = discoveryOptionsOf(choices)
  return untilShown(start, context, async () => {
    const samples = atHand ?? (await sampleTopic(log, start.topic, start.offsets))
    atHand = undefined
    return discoverColumns(
      samples.flatMap(({ records }) => records),
      options,
      registry?.forTopic(start.topic) ?? null,
    )
  })
}

/** `look` gives null while the topic has no record that shows its columns. A live job waits for one; a bounded one cannot. */
export async function untilShown<Found>(
  { topic, wait }: TopicStart,
  { logger, signal }: Pick<JobContext, 'logger' | 'signal'>,
  look: () => Promise<Found | null>,
): Promise<Found> {
  for (let polls = 0; ; polls++) {
    const found = await look().catch((error: unknown) => {
      if (!wait || !(error instanceof UnavailableError)) throw error
      if (polls === 0) logger.warn(error.message)
      return null
    })
    if (found !== null) return found
    if (!wait) throw new UsageError(`The topic ${topic} has no record that shows its columns. Publish some rows first.`)
    if (polls === 0) logger.info(`Waiting for a first row on ${topic}, to learn its columns.`)
    await sleep(systemClock, EMPTY_TOPIC_POLL_MS, signal)
    signal.throwIfAborted()
  }
}
