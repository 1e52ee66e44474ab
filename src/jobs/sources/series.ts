// What the series in a sample of a known producer's records show: their kinds, their number, and how late they come.
import { isCounter } from '../../analysis/series'
import { splitNames } from '../../input/fields/columns'
import { firstMatch, withoutLabels } from '../../input/fields/patterns'
import type { RowLayout, SchemaSource } from '../../input/rows'
import type { LogRecord } from '../../serde/records/log-record'
import { SampleKind } from '../../serde/records/readings'
import { UsageError } from '../../support/errors'
import { groupBy, groupsBySize } from '../../support/groups'
import { excerpt, excerpts } from '../../support/text'
import { MAX_COLUMNS } from '../../topology/settings'
import { readingsIn } from './sample'

const MOST_SERIES = 50_000
const MOST_VALUES = 32
/** So many values of most series are enough to tell their kinds. */
const AMPLE_VALUES = 8
/** No sample that is quick to read holds ample values of more series than this. */
const MOST_JUDGED_SERIES = 10_000
const LEAST_FALLS = 2
const MAX_MEASURED_GRACE_MS = 300_000

/**
 * One column of one device, of the `kind` that its producer marks, with its first `values` in order of time. `behindMs` is
 * the furthest that it came behind another sample of its device, in one partition.
 */
export type Series = { device: string; name: string; kind: SampleKind; values: number[]; behindMs: number }

export async function seriesIn(
  partitions: readonly (readonly LogRecord[])[],
  layout: RowLayout,
  schemas: SchemaSource | null,
): Promise<Series[]> {
  const found = new Map<string, Omit<Series, 'values'> & { byTime: Map<number, number> }>()
  const latest = new Map<string, number>()
  const sample = partitions.map((records, partition) => ({ partition, records }))
  for await (const { partition, readings } of readingsIn(sample, layout, schemas)) {
    for (const { device, timeMs, samples } of readings) {
      const latestMs = Math.max(timeMs, latest.get(`${partition}/${device}`) ?? timeMs)
      latest.set(`${partition}/${device}`, latestMs)
      for (const [name, value, kind] of samples) {
        const key = `${device}\n${name}`
        const series = found.get(key) ?? { device, name, kind, behindMs: 0, byTime: new Map<number, number>() }
        if (found.size < MOST_SERIES) found.set(key, series)
        series.behindMs = Math.max(series.behindMs, latestMs - timeMs)
        if (series.byTime.size < MOST_VALUES) series.byTime.set(timeMs, value)
      }
    }
  }
  return Array.from(found.values(), ({ byTime, ...series }) => {
    return { ...series, values: [...byTime].sort(([a], [b]) => a - b).map(([, value]) => value) }
  })
}

export function areTooShort(series: readonly Series[]): boolean {
  const short = series.filter(({ values }) => values.length < AMPLE_VALUES)
  return series.length <= MOST_JUDGED_SERIES && 2 * short.length > series.length
}

/** A series that comes later than its device's others must still meet them in its row. */
export function graceFor(series: readonly Series[]): number {
  const behindMs = series.reduce((most, each) => Math.max(most, each.behindMs), 0)
  return Math.min(MAX_MEASURED_GRACE_MS, 1000 * Math.ceil((1.5 * behindMs) / 1000))
}

/** Most producers do not mark counters, so names decide. These, without labels, pass for counters and are none. */
export function misnamedGauges(series: readonly Series[]): string[] {
  const counters = series.filter(({ kind }) => kind === SampleKind.counter)
  const families = groupBy(counters, ({ name }) => withoutLabels(name))
  return [...families].flatMap(([name, members]) => {
    const steps = members.flatMap(({ values }) => values.slice(1).map((value, at) => Math.sign(value - values[at])))
    const [rises, falls] = [1, -1].map((sign) => steps.filter((step) => step === sign).length)
    // A histogram or a summary has both. Either alone is a counter only if it is seen to be one.
    const partner = name.replace(/_(count|sum)$/, (ending) => (ending === '_sum' ? '_count' : '_sum'))
    const oftenFalls = falls >= LEAST_FALLS * members.length && falls > rises / 3
    const isGauge = families.has(partner) ? oftenFalls : rises <= 3 * falls
    return isGauge ? name : []
  })
}

/** Only a note, since a disk that fills rises in just the same way. */
export function unmarkedCounters(series: readonly Series[], rate: readonly string[] = []): string[] {
  const placeInRate = firstMatch(splitNames(rate, []))
  const gauges = series.filter(({ name, kind }) => kind === SampleKind.gauge && placeInRate(name) < 0)
  const names = [...new Set(gauges.filter(({ values }) => isCounter([values])).map(({ name }) => name))]
  if (names.length === 0) return []
  return [`These only rise: ${excerpts(names)}. Name any that are counters in --rate, to use their rates.`]
}

/** @throws UsageError if most devices have too many. */
export function tooManySeries(series: readonly Series[], producer?: string): string[] {
  const devices = groupsBySize(series, ({ device }) => device)
  const crowded = devices.filter(([, own]) => own.length > MAX_COLUMNS)
  if (crowded.length === 0) return []
  const [[device, own]] = crowded
  const names = own.map(({ name }) => name)
  const families = groupsBySize(names, (name) => /^.[^.{]*/.exec(name)?.[0] ?? name).slice(0, 5)
  const source = producer ? `--source ${producer} and ` : ''
  const message =
    `${device === '' ? 'The input' : excerpt(device)} has ${names.length} series, and a matrix takes ${MAX_COLUMNS} at most. ` +
    `Choose among them with ${source}--columns or --exclude, which take patterns. The largest groups are ` +
    `${families.map(([family, members]) => `${excerpt(`${family}*`)} (${members.length})`).join(', ')}.`
  if (2 * crowded.length > devices.length) throw new UsageError(message)
  return [message]
}
