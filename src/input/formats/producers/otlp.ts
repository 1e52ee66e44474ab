// OpenTelemetry's metrics, in Protobuf or JSON.
import { refuse } from '../../../support/errors'
import { groupBy } from '../../../support/groups'
import { excerpt } from '../../../support/text'
import { asFields, type BodyReader, type Datum, type Fields, isFields, isList, objectsIn } from '../../fields/datum'
import { firstMatch } from '../../fields/patterns'
import { protobufReader } from '../protobuf/datum'
import { parseProtoSchema } from '../protobuf/schema'
import { SampleKind } from '../../../serde/records/readings'
import { type Labels, malformed, MAX_LABELS, numberOf, type Producer, seriesNamer, textOf } from './producer'

const TIMES = 'fixed64 startTimeUnixNano = 2; fixed64 timeUnixNano = 3;'
const TOTALS = `${TIMES} fixed64 count = 4; optional double sum = 5;`
/** The part of opentelemetry-proto that is read, under the names that its JSON uses. */
const SCHEMA = `syntax = "proto3";
  message Request { repeated ResourceMetrics resourceMetrics = 1; }
  message ResourceMetrics { Resource resource = 1; repeated ScopeMetrics scopeMetrics = 2; }
  message Resource { repeated KeyValue attributes = 1; }
  message ScopeMetrics { Scope scope = 1; repeated Metric metrics = 2; }
  message Scope { string name = 1; }
  message Metric {
    string name = 1;
    oneof data { Sum gauge = 5; Sum sum = 7; Histogram histogram = 9; Exponential exponentialHistogram = 10; Summary summary = 11; }
  }
  message Sum { repeated NumberPoint dataPoints = 1; int32 aggregationTemporality = 2; bool isMonotonic = 3; }
  message Histogram { repeated HistogramPoint dataPoints = 1; int32 aggregationTemporality = 2; }
  message Exponential { repeated ExponentialPoint dataPoints = 1; int32 aggregationTemporality = 2; }
  message Summary { repeated SummaryPoint dataPoints = 1; }
  message NumberPoint {
    repeated KeyValue attributes = 7; uint32 flags = 8; ${TIMES} oneof value { double asDouble = 4; sfixed64 asInt = 6; }
  }
  message HistogramPoint { repeated KeyValue attributes = 9; uint32 flags = 10; ${TOTALS} }
  message ExponentialPoint { repeated KeyValue attributes = 1; uint32 flags = 10; ${TOTALS} }
  message SummaryPoint { repeated KeyValue attributes = 7; uint32 flags = 8; ${TIMES} fixed64 count = 4; double sum = 5; }
  message KeyValue { string key = 1; AnyValue value = 2; }
  message AnyValue {
    oneof value { string stringValue = 1; bool boolValue = 2; int64 intValue = 3; double doubleValue = 4; Values arrayValue = 5; }
  }
  message Values { repeated AnyValue values = 1; }`

const RESOURCE_METRICS_TAG = 0x0a
const TYPES = ['gauge', 'sum', 'histogram', 'exponentialHistogram', 'summary']
const DELTA: readonly unknown[] = [1, 'AGGREGATION_TEMPORALITY_DELTA']
const NO_RECORDED_VALUE = 1
/** Attributes that describe a resource without telling it from another. Some change with every upgrade. */
const DESCRIPTIVE =
  /^(telemetry\.|os\.|cloud\.|webengine\.|host\.(?!name$|id$)|process\.(?!pid$|executable\.name$))|\.(version|tags?|start_time)$/
const NAMELESS = 'unknown'
const NAMED_FIRST = ['host.name', 'service.namespace', 'service.name']

type Metric = ReturnType<typeof metricsOf>[number]

const isTimed = ({ name, points }: Metric): boolean => name !== '' && points.some((point) => point.timeUnixNano)
let readRequest: BodyReader | undefined

export const otlp: Producer = {
  name: 'otlp',
  description: "OpenTelemetry's metrics",
  series: { by: 'resource', flushMs: 15_000, checkDevices, listsFrom: (sample) => ({ scoped: scopedIn(sample) }) },
  parse(bytes) {
    if (bytes.length > 0 && bytes[0] !== RESOURCE_METRICS_TAG) return 'it holds no OpenTelemetry metrics'
    return (readRequest ??= protobufReader(parseProtoSchema(SCHEMA)[0]))(bytes, 0)
  },
  // Any Protobuf message may pass for an empty request, so it takes a named metric with a point.
  recognises: (datum) => groupsIn(datum).flatMap(metricsOf).some(isTimed),
  unpacker: (by, scoped) => (datum) => {
    if (!isFields(datum) || !isList(datum.resourceMetrics)) return 'it holds no OpenTelemetry metrics'
    return groupsIn(datum).flatMap((group) => {
      const attributes = attributesOf(group.resource)
      const identity = identityOf(attributes)
      const more = new Map([...attributes, ['resource', identity.map(([, text]) => text).join('/') || NAMELESS]])
      // Where something else names the device, resources that share one must still have columns of their own.
      const inherited = by.includes('resource') ? [] : identity.slice(0, MAX_LABELS + 1)
      const metrics = metricsOf(group)
      const [placeInScoped, shared] = [firstMatch(scoped), new Set(namesInSeveralScopes(metrics))]
      return metrics.flatMap((metric) => {
        const isScoped = placeInScoped(metric.name) >= 0 || shared.has(metric.name)
        const outer: Labels = isScoped ? [...inherited, ['scope', metric.scope]] : inherited
        return metric.points.flatMap((point) =>
          samplesOf(metric, point, seriesNamer([...outer, ...attributesOf(point)], 'attributes', by, more)),
        )
      })
    })
  },
}

function samplesOf({ name, type, data }: Metric, point: Fields, sample: ReturnType<typeof seriesNamer>) {
  const [start, end] = [numberOf(point.startTimeUnixNano ?? 0), numberOf(point.timeUnixNano ?? 0)]
  const isDelta = DELTA.includes(data.aggregationTemporality)
  const isTotal = type !== 'gauge' && (type !== 'sum' || data.isMonotonic === true)
  const kind = isDelta ? SampleKind.delta : isTotal ? SampleKind.counter : SampleKind.gauge
  const time = end > 0 ? new Date(Math.floor(Math.round(end / 1e3) / 1e3)) : undefined
  const sampleOf = (value: unknown, field?: string) => {
    if (value == null || numberOf(point.flags) & NO_RECORDED_VALUE) return null
    if (!isDelta) return sample({ name, field, value, time, kind })
    // A delta is the change over its own span, and gives no rate without one.
    if (!(start > 0)) return malformed(`the delta ${excerpt(name)} has no start time, so it gives no rate`)
    const seconds = nanosBetween(point.startTimeUnixNano, point.timeUnixNano) / 1e9
    return seconds > 0 ? sample({ name, field, value: numberOf(value) / seconds, time, kind }) : null
  }
  if (type === 'gauge' || type === 'sum') return [sampleOf(point.asDouble ?? point.asInt)]
  // JSON leaves out a count that is zero.
  return [sampleOf(point.count ?? 0, 'count'), sampleOf(point.sum, 'sum')]
}

/** Nanoseconds since 1970 have more digits than a double. */
function nanosBetween(start: unknown, end: unknown): number {
  const [from, to] = [textOf(start), textOf(end)]
  const areDigits = /^\d{1,20}$/.test(from) && /^\d{1,20}$/.test(to)
  return areDigits ? Number(BigInt(to) - BigInt(from)) : numberOf(to) - numberOf(from)
}

function groupsIn(datum: Datum): Fields[] {
  return objectsIn(asFields(datum).resourceMetrics)
}

function metricsOf(group: Fields) {
  return objectsIn(group.scopeMetrics).flatMap(({ scope: library, metrics }) =>
    objectsIn(metrics).map((metric) => {
      const type = TYPES.find((key) => isFields(metric[key])) ?? ''
      const [name, scope, data] = [textOf(metric.name), textOf(asFields(library).name), asFields(metric[type])]
      return { name, scope, type, data, points: objectsIn(data.dataPoints) }
    }),
  )
}

/** Two libraries of one program may each have a metric of one name. */
function namesInSeveralScopes(metrics: readonly Metric[]): string[] {
  const scopes = new Map(metrics.map(({ name, scope }) => [name, scope]))
  return metrics.filter(({ name, scope }) => scopes.get(name) !== scope).map(({ name }) => name)
}

/** A record need not hold all of a resource's scopes, and a column must keep its name whichever it holds. */
function scopedIn(sample: readonly Datum[]): string[] {
  const metrics = [...byResource(sample).values()].map((groups) => groups.flatMap(metricsOf))
  return [...new Set(metrics.flatMap(namesInSeveralScopes))]
}

function byResource(sample: readonly Datum[]): Map<string, Fields[]> {
  return groupBy(sample.flatMap(groupsIn), ({ resource }) => identityOf(attributesOf(resource)).join())
}

/** One sender's series never goes back to an earlier start time, whereas those of two senders take turns. */
function checkDevices(sample: readonly Datum[]): string[] {
  const nameless = byResource(sample).get('')
  if (!nameless) return []
  const points = nameless.flatMap(metricsOf).flatMap((metric) => metric.points.map((point) => ({ ...metric, point })))
  points.sort((a, b) => numberOf(a.point.timeUnixNano) - numberOf(b.point.timeUnixNano))
  const series = groupBy(points, ({ name, scope, point }) => textOf([name, scope, attributesOf(point)]))
  const starts = [...series.values()].map((own) => own.map(({ point }) => numberOf(point.startTimeUnixNano)))
  const isMixed = starts.some((own) => own.filter((start, at) => start < own[at - 1]).length > 1)
  const remedy = "Add the Collector's resourcedetection processor, which sets host.name, or name the device with --by."
  const mixed = 'Several senders have no resource attribute that tells them apart, so their metrics would mix.'
  refuse(isMixed, `${mixed} ${remedy}`)
  const lack = 'Some metrics have no resource attribute that names their sender'
  return [`${lack}, so all of those are the device ${NAMELESS}. ${remedy}`]
}

function attributesOf(holder: unknown): Labels {
  return objectsIn(isFields(holder) && holder.attributes).map(({ key, value }) => [textOf(key), attributeText(value)])
}

function attributeText(value: unknown): string {
  if (!isFields(value)) return ''
  if (isFields(value.arrayValue)) return objectsIn(value.arrayValue.values).map(attributeText).join(' ')
  return textOf(value.stringValue ?? value.intValue ?? value.doubleValue ?? value.boolValue)
}

function identityOf(attributes: Labels): Labels {
  const hasHostName = attributes.some(([name]) => name === 'host.name')
  const rank = (name: string): string => (NAMED_FIRST.includes(name) ? `0${NAMED_FIRST.indexOf(name)}` : `1${name}`)
  return attributes
    .filter(([name, text]) => text !== '' && !DESCRIPTIVE.test(name) && !text.startsWith('unknown_service'))
    .filter(([name]) => !(hasHostName && name === 'host.id'))
    .sort(([a], [b]) => (rank(a) < rank(b) ? -1 : 1))
}
