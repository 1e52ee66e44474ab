import { type Datum, type Fields, isFields, isList } from '../../fields/datum'
import { MAX_JSON_BYTES } from '../../fields/limits'
import { firstMatch } from '../../fields/patterns'
import { parseLines } from './line-protocol'
import { COUNTER_ENDING, counterIf, labelsIn, malformed, type Producer, seriesNamer } from './producer'

/** Telegraf's records do not say which fields are counters. These are those of its usual inputs; `--rate` adds more. */
const COUNTERS = {
  cpu: ['time_*'],
  net: ['bytes_*', 'packets_*', 'err_*', 'drop_*', 'icmp*', 'udp*', 'ip_in*', 'ip_out*', 'tcp_*segs', 'tcp_*opens'],
  diskio: ['reads', 'writes', 'merged_*', '*_bytes', '*_time'],
  kernel: ['context_switches', 'interrupts', 'processes_forked', 'disk_pages_*'],
  swap: ['in', 'out'],
  system: ['uptime'],
  nstat: ['*'],
  interrupts: ['*'],
  soft_interrupts: ['*'],
  procstat: ['cpu_time_*', '*_context_switches', '*_faults', 'read_*', 'write_*'],
  docker_container_net: ['rx_*', 'tx_*'],
  nginx: ['accepts', 'handled', 'requests'],
}
const COUNTER_TESTS = new Map(Object.entries(COUNTERS).map(([name, patterns]) => [name, firstMatch(patterns)]))

export const telegraf: Producer = {
  name: 'telegraf',
  description: "Telegraf's metrics",
  series: { by: 'host', flushMs: 15_000, guessesCounters: true },
  parse(bytes) {
    if (bytes.length > MAX_JSON_BYTES) return `it is longer than ${MAX_JSON_BYTES >> 20} MiB`
    const metrics = parseLines(bytes.toString())
    const [first] = metrics
    return typeof first === 'string' && !metrics.some(isFields) ? first : { metrics }
  },
  recognises: (datum) => metricsIn(datum).some((metric) => isMetric(metric) && isFields(metric.tags)),
  unpacker: (by) => (datum, timestamp) =>
    metricsIn(datum).flatMap((metric) => {
      if (!isMetric(metric)) return [malformed(typeof metric === 'string' ? metric : 'it is not a metric of Telegraf')]
      const { name, fields, tags, timestamp: time = timestamp } = metric
      const sample = seriesNamer(labelsIn(tags), 'tags', by)
      return Object.entries(fields).map(([field, value]) => {
        const counter = isScrapedCounter(name, field, fields) || (COUNTER_TESTS.get(name)?.(field) ?? -1) >= 0
        return typeof value === 'string' ? null : sample({ name, field, value, time, kind: counterIf(counter) })
      })
    }),
}

/**
 * The Prometheus input has two layouts. In one the field is the metric. In the other the measurement is, and the fields
 * are its type, or else `count` and `sum` with a histogram's bounds or a summary's quantiles.
 */
function isScrapedCounter(name: string, field: string, fields: Fields): boolean {
  if (name === 'prometheus' || field === 'value') return COUNTER_ENDING.test(field === 'value' ? name : field)
  if (!('count' in fields && 'sum' in fields)) return field === 'counter'
  if ('+Inf' in fields) return true
  return (field === 'count' || field === 'sum') && Object.keys(fields).every((key) => /^(?:count$|sum$|\d)/.test(key))
}

function metricsIn(datum: Datum): readonly unknown[] {
  return isList(datum) ? datum : isList(datum.metrics) ? datum.metrics : [datum]
}

function isMetric(value: unknown): value is Fields & { name: string; fields: Fields } {
  return isFields(value) && typeof value.name === 'string' && isFields(value.fields)
}
