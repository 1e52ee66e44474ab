import { type Datum, type Fields, isFields, isList } from '../../fields/datum'
import { MAX_JSON_BYTES } from '../../fields/limits'
import { firstMatch } from '../../fields/patterns'
import type { Unpacked } from '../../fields/samples'
import { parseLines } from './line-protocol'
import { SampleKind } from '../../../serde/records/readings'
import type { Producer } from './producer'
import { labelsIn, malformed, seriesNamer } from './series'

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
  prometheus: ['*_total', '*_count', '*_sum', '*_bucket'],
}
const COUNTER_TESTS = new Map(Object.entries(COUNTERS).map(([name, patterns]) => [name, firstMatch(patterns)]))

export const telegraf: Producer = {
  name: 'telegraf',
  description: "Telegraf's metrics",
  series: { by: 'host', intervalMs: 10_000, flushMs: 15_000 },
  parse(bytes) {
    if (bytes.length > MAX_JSON_BYTES) return `it is longer than ${MAX_JSON_BYTES >> 20} MiB`
    const metrics = parseLines(bytes.toString())
    const [first] = metrics
    return typeof first === 'string' && !metrics.some(isFields) ? first : { metrics }
  },
  recognises: (datum) => metricsIn(datum).some((metric) => isMetric(metric) && isFields(metric.tags)),
  unpacker: (by) => (datum, timestamp) =>
    metricsIn(datum).flatMap((metric): Unpacked | Unpacked[] => {
      if (!isMetric(metric)) return malformed(typeof metric === 'string' ? metric : 'it is not a metric of Telegraf')
      const { name, fields, tags, timestamp: time = timestamp } = metric
      const sample = seriesNamer(labelsIn(tags), 'tags', by)
      return Object.entries(fields).map(([field, value]) => {
        // Its Prometheus input names a counter's one field `counter`.
        const counter = field === 'counter' || (COUNTER_TESTS.get(name)?.(field) ?? -1) >= 0
        return typeof value === 'string'
          ? null
          : sample({ name, field, value, time, kind: counter ? SampleKind.counter : SampleKind.gauge })
      })
    }),
}

function metricsIn(datum: Datum): readonly unknown[] {
  return isList(datum) ? datum : isList(datum.metrics) ? datum.metrics : [datum]
}

function isMetric(value: unknown): value is Fields & { name: string; fields: Fields } {
  return isFields(value) && typeof value.name === 'string' && isFields(value.fields)
}
