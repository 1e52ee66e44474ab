import type { SchemaSource } from '../../input/fields/schema-source'
import type { SampleSink } from '../../serde/records/readings'
import type { DeadLetter } from '../../serde/records/published'
import { createSampleDecoder } from '../../input/rows'
import type { Settings } from '../../topology/settings'
import type { Sample } from '../sources/topic-input'
import type { FleetSurvey } from './fleet-survey'

/**
 * Feeds a survey, and yields the readings that would be dead letters. A file's records come in order of time.
 * A topic's sample does not, and is small enough to sort.
 */
export async function* surveyRecords(
  samples: AsyncIterable<Sample> | readonly Sample[],
  { layout }: Settings,
  schemas: SchemaSource | null,
  survey: FleetSurvey,
): AsyncGenerator<DeadLetter[]> {
  const decoder = createSampleDecoder(layout, schemas)
  const held: { device: string; timeMs: number; samples: Parameters<SampleSink['sample']>[] }[] = []
  const holder: SampleSink = {
    reading: (device, timeMs) => held.push({ device, timeMs, samples: [] }),
    sample: (...sample) => held.at(-1)?.samples.push(sample),
    reject: (...fault) => survey.reject(...fault),
    skip: (count) => survey.skip(count),
  }
  for await (const { partition, records } of samples) {
    await decoder.prepare(records)
    for (const record of records) {
      survey.at = { partition, offset: record.offset }
      decoder.decode(record, Array.isArray(samples) ? holder : survey)
    }
    yield survey.rejected.splice(0)
  }
  for (const { device, timeMs, samples: own } of held.sort((a, b) => a.timeMs - b.timeMs)) {
    survey.reading(device, timeMs)
    for (const sample of own) survey.sample(...sample)
  }
}
