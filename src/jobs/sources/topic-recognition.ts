// Samples a topic until a new run's producer can be told.
import type { ScoreModel } from '../../analysis/types'
import type { ResultOptions } from '../../config/options'
import type { Services } from '../../drivers/services'
import type { JobContext } from './job-spec'
import { type Recognition, recogniseSource } from './recognition'
import { type Sample, type TopicStart, sampleTopic, untilShown } from './topic-input'

/** A thousand records may be less than one scrape of one host. */
const SAMPLE_SIZES = [1000, 10_000, 100_000]

/** The user's choices with a known producer's defaults. The notes say what was chosen, and the sample can serve again. */
export async function recogniseTopic(
  start: TopicStart,
  given: ResultOptions,
  baseline: ScoreModel | null,
  { log, registry }: Services,
  context: Pick<JobContext, 'options' | 'logger' | 'signal'>,
): Promise<Pick<Recognition, 'choices' | 'notes'> & { sample?: readonly Sample[] }> {
  const { options, logger } = context
  const hasSchema = given.schemaText !== undefined || given.protoText !== undefined
  if (given.source === 'plain' || (hasSchema && given.source === undefined)) return { choices: given, notes: [] }
  // A run that starts at the end learns from the records before it.
  const offsets = given.from === 'latest' ? start.offsets?.map(() => Infinity) : start.offsets
  let sample: readonly Sample[] | undefined
  const recognise = async (): Promise<Recognition | null> => {
    for (let seen = 0, step = 0; ; step++) {
      const samples = await sampleTopic(log, start.topic, offsets, SAMPLE_SIZES[step])
      if (step === 0) sample = samples
      const partitions = samples.map(({ records }) => records)
      if (!partitions.some((records) => records.some(({ value }) => value !== null))) return null
      const found = await recogniseSource(partitions, given, {
        origin: 'topic',
        baseline,
        registry: registry?.forTopic(start.topic) ?? null,
        outputFormat: options.format,
      })
      const hasAll = samples.every(({ isWhole }) => isWhole)
      const count = partitions.reduce((sum, { length }) => sum + length, 0)
      if (!found.wantsMore || hasAll || count === seen || step + 1 === SAMPLE_SIZES.length)
        return found.isBlank && start.wait && hasAll ? null : found
      seen = count
    }
  }
  const found = await untilShown(start, context, recognise)
  for (const warning of found.warnings) logger.warn(warning)
  return { ...found, sample }
}
