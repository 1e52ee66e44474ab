// Telegraf's metrics, as JSON or in InfluxDB's line protocol: measurement[,tag=value…] field=value[,field=value…] [time]
import { excerpt } from '../../../support/text'
import { numberInText } from '../../fields/cells'
import { type Datum, type Fields, isFields, isList } from '../../fields/datum'
import { MAX_JSON_BYTES } from '../../fields/limits'
import { firstMatch } from '../../fields/patterns'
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

// Each repeat is bounded or can match in only one way, so no text makes these slow.
const NAME = String.raw`((?:\\[,= ]|\\(?![,= ])|[^\\, \n]){1,1024})`
const KEY = String.raw`((?:\\[,= ]|\\(?![,= ])|[^\\,= \n]){1,1024})`
const MEASUREMENT = new RegExp(NAME, 'y')
const TAG = new RegExp(`,${KEY}=${NAME}`, 'y')
const FIELD = new RegExp(String.raw`(?:,| +)${KEY}=("[^"\\]*(?:\\[^][^"\\]*){0,65536}"|[^", \r\n]{1,400})`, 'y')
const ENDING = /(?: +(-?\d{1,19}))?[ \t\r]*(?:\n|$)/y
const LINE = /\S.*/g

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

/** Each line in the shape of Telegraf's JSON, or else as a string that says what is wrong with it. */
function parseLines(text: string): (Fields | string)[] {
  let at = 0
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at
    const match = pattern.exec(text)
    if (match) at = pattern.lastIndex
    return match
  }
  const readMetric = (): Fields | null => {
    const [name, tags, fields] = [take(MEASUREMENT), [] as unknown[][], [] as unknown[][]]
    for (let tag; (tag = take(TAG));) tags.push([unescaped(tag[1]), unescaped(tag[2])])
    // Spaces come before the first field, and commas before the others.
    for (let field; text[at] === (fields.length > 0 ? ',' : ' ') && (field = take(FIELD));)
      fields.push([unescaped(field[1]), valueOf(field[2])])
    const ending = take(ENDING)
    if (!name || !ending || fields.length === 0 || fields.some(([, value]) => Number.isNaN(value))) return null
    const timestamp = ending[1] ? Number(ending[1]) : undefined
    return { name: unescaped(name[1]), tags: Object.fromEntries(tags), fields: Object.fromEntries(fields), timestamp }
  }
  const lines: (Fields | string)[] = []
  for (let line; (line = take(LINE));) {
    if (line[0].startsWith('#')) continue
    at = line.index
    const metric = readMetric()
    if (!metric) at = line.index + line[0].length
    lines.push(metric ?? `${excerpt(line[0])} is not line protocol`)
  }
  return lines
}

function unescaped(name: string): string {
  return name.includes('\\') ? name.replace(/\\([,= ])/g, '$1') : name
}

/** A string's content is of no use to a matrix, so it comes as ''. */
function valueOf(text: string): number | boolean | string {
  if (text.startsWith('"')) return ''
  if (/^(t|true|f|false)$/i.test(text)) return /^t/i.test(text)
  return numberInText(/^(-?\d+i|\d+u)$/.test(text) ? text.slice(0, -1) : text)
}
