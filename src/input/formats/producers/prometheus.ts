// Prometheus's samples: one to a record from prometheus-kafka-adapter, or many in an answer of its HTTP API.
import { asFields, type Fields, isFields, isList, objectsIn } from '../../fields/datum'
import { COUNTER_ENDING, counterIf, labelsIn, type Producer, seriesNamer, textOf } from './producer'

export const prometheus: Producer = {
  name: 'prometheus',
  description: "Prometheus's samples",
  series: { by: 'instance', flushMs: 15_000, guessesCounters: true },
  recognises: (datum) =>
    isSample(datum) ? datum.labels.__name__ === datum.name && 'timestamp' in datum : resultIn(datum) !== null,
  unpacker: (by) => (datum) => {
    if (isSample(datum)) return samplesOf(datum.name, datum.labels, [[datum.timestamp, datum.value]], by)
    return (
      resultIn(datum)?.flatMap(({ metric, values, value }) => {
        // A function or an aggregate leaves its result no name.
        const name = textOf(asFields(metric).__name__) || 'value'
        return samplesOf(name, metric, isList(values) ? values : [value], by)
      }) ?? 'it is neither a sample of prometheus-kafka-adapter nor the answer to a query'
    )
  },
}

/** Each point is a time and a value. */
function samplesOf(name: string, labels: unknown, points: readonly unknown[], by: readonly string[]) {
  const own = labelsIn(labels).filter(([label]) => label !== '__name__')
  const sample = seriesNamer(own, 'labels', by)
  const kind = counterIf(COUNTER_ENDING.test(name))
  return points.map((point) => (isList(point) ? sample({ name, time: point[0], value: point[1], kind }) : null))
}

function isSample(datum: unknown): datum is Fields & { name: string; labels: Fields } {
  return isFields(datum) && typeof datum.name === 'string' && isFields(datum.labels) && 'value' in datum
}

/** The series in the answer to a range query or an instant one. */
function resultIn(datum: unknown): Fields[] | null {
  const { resultType, result } = asFields(asFields(datum).data)
  return resultType === 'matrix' || resultType === 'vector' ? objectsIn(result) : null
}
