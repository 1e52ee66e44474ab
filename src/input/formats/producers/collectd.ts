// The JSON of collectd's write_kafka: an array of value lists.
import { groupBy } from '../../../support/groups'
import { asList, type Datum, type Fields, isFields, isList } from '../../fields/datum'
import { malformed, numberOf, type Producer, seriesNamer, textOf } from './producer'

type ValueList = Fields & Record<'values' | 'dsnames' | 'dstypes', readonly unknown[]>

const IDENTIFIER = ['host', 'plugin', 'plugin_instance', 'type', 'type_instance']

export const collectd: Producer = {
  name: 'collectd',
  description: "collectd's value lists",
  series: { by: 'host', flushMs: 5_000, listsFrom: (sample) => ({ rate: rawCounters(sample) }) },
  recognises: (datum) => asList(datum).some(isValueList),
  unpacker: (by) => (datum) =>
    asList(datum).flatMap((list) => {
      if (!isValueList(list)) return [malformed('it is not a value list of collectd')]
      const { values, dsnames, time, host, plugin, plugin_instance, type, type_instance } = list
      const parts = new Map(Object.entries({ plugin, plugin_instance, type, type_instance }))
      const sample = seriesNamer([['host', textOf(host)]], 'labels', by, parts)
      const name = withInstance(plugin, by.includes('plugin_instance') ? '' : plugin_instance)
      const kind = withInstance(type, by.includes('type_instance') ? '' : type_instance)
      return values.map((value, index) => {
        const field = values.length === 1 ? kind : `${kind}.${textOf(dsnames[index])}`
        return sample({ name, field, value, time })
      })
    }),
}

/**
 * With StoreRates, the default, collectd sends its counters as rates. The records do not say whether it is on, but only
 * without it are they all whole numbers that never fall.
 */
function rawCounters(sample: readonly Datum[]): string[] {
  const lists = sample
    .flatMap(asList)
    .filter(isValueList)
    .filter(({ dstypes }) => dstypes.every((type) => type === 'derive' || type === 'counter'))
    .sort((a, b) => numberOf(a.time) - numberOf(b.time))
  if (!lists.every(({ values }) => values.every(Number.isInteger))) return []
  const series = groupBy(lists, (list) => textOf(IDENTIFIER.map((part) => list[part])))
  const steps = [...series.values()].flatMap((own) =>
    own.slice(1).flatMap(({ values }, at) => values.map((value, j) => numberOf(value) - numberOf(own[at].values[j]))),
  )
  const [rises, falls] = [1, -1].map((sign) => steps.filter((step) => Math.sign(step) === sign).length)
  // A restart makes a few fall.
  if (rises < 4 || falls > rises / 20) return []
  const types = new Set(lists.map(({ type }) => textOf(type)))
  return [...types].flatMap((type) => [`*.${type}`, `*.${type}-*`, `*.${type}.*`])
}

function isValueList(value: unknown): value is ValueList {
  if (!isFields(value) || typeof value.plugin !== 'string') return false
  return isList(value.values) && isList(value.dsnames) && isList(value.dstypes)
}

/** As in collectd's own identifiers: cpu-0, or memory-used. */
function withInstance(name: unknown, instance: unknown): string {
  return instance ? `${textOf(name)}-${textOf(instance)}` : textOf(name)
}
