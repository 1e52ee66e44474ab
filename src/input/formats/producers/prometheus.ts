// The JSON of prometheus-kafka-adapter: one sample to a record.
import { type Fields, isFields } from '../../fields/datum'
import { SampleKind } from '../../../serde/records/readings'
import type { Producer } from './producer'
import { labelsIn, seriesNamer } from './series'

/** A sample does not carry its type, but Prometheus keeps these endings for counters. */
const COUNTER = /_(total|count|sum|bucket)$/

export const prometheus: Producer = {
  name: 'prometheus',
  description: "Prometheus's samples",
  series: { by: 'instance', intervalMs: 15_000, flushMs: 15_000 },
  recognises: (datum) => isSample(datum) && datum.labels.__name__ === datum.name && 'timestamp' in datum,
  unpacker: (by) => (datum) => {
    if (!isSample(datum)) return 'it is not a sample of prometheus-kafka-adapter'
    const { name, value, timestamp: time } = datum
    const labels = labelsIn(datum.labels).filter(([label]) => label !== '__name__')
    return [
      seriesNamer(
        labels,
        'labels',
        by,
      )({ name, value, time, kind: COUNTER.test(name) ? SampleKind.counter : SampleKind.gauge }),
    ]
  },
}

function isSample(datum: unknown): datum is Fields & { name: string; labels: Fields } {
  return isFields(datum) && typeof datum.name === 'string' && isFields(datum.labels) && 'value' in datum
}
