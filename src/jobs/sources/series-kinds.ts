// Most producers do not say which series are counters, so their names decide. A sample shows where the names mislead.
import { isCounter } from '../../analysis/series'
import { splitNames } from '../../input/fields/column-lists'
import { firstMatch, withoutLabels } from '../../input/fields/patterns'
import type { SampledSeries } from '../../input/rows/series-sample'
import { SampleKind } from '../../serde/records/readings'
import { groupBy } from '../../support/groups'
import { excerpts } from '../../support/text'

const LEAST_FALLS = 2

/** The names, without labels, of the series that pass for counters and are none. */
export function misnamedGauges(series: readonly SampledSeries[]): string[] {
  const counters = series.filter(({ kind }) => kind === SampleKind.counter)
  const families = groupBy(counters, ({ name }) => withoutLabels(name))
  return [...families].flatMap(([name, members]) => {
    const steps = members.flatMap(({ values }) => values.slice(1).map((value, at) => Math.sign(value - values[at])))
    const [rises, falls] = [1, -1].map((sign) => steps.filter((step) => step === sign).length)
    // A histogram or a summary has both. Either alone is a counter only if it is seen to be one.
    const partner = name.replace(/_(count|sum)$/, (ending) => (ending === '_sum' ? '_count' : '_sum'))
    const isGauge = families.has(partner)
      ? falls >= LEAST_FALLS * members.length && falls > rises / 3
      : rises <= 3 * falls
    return isGauge ? name : []
  })
}

/** Only a note, since a disk that fills rises in just the same way. */
export function unmarkedCounters(series: readonly SampledSeries[], rate: readonly string[] = []): string[] {
  const placeInRate = firstMatch(splitNames(rate, []))
  const rising = series.filter(
    ({ name, kind, values }) => kind === SampleKind.gauge && placeInRate(name) < 0 && isCounter([values]),
  )
  const names = [...new Set(rising.map(({ name }) => name))]
  return names.length === 0
    ? []
    : [`These only rise: ${excerpts(names)}. Name any that are counters in --rate, to use their rates.`]
}
