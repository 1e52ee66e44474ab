// Notices, from a sample of rows, that the input is not one machine's whole rows, and says which flags suit it.
import { intervalsOf, isCounter, median, varianceBetween } from '../../analysis/series'
import type { Sampling } from '../../input/fields/samples'
import { formatDuration } from '../../support/duration'
import { groupBy } from '../../support/groups'
import { excerpt, excerpts } from '../../support/text'

export interface SampledRow {
  /** NaN where the input has no times. */
  readonly timeMs: number
  /** The text fields, and the numeric fields that have a value. */
  readonly labels: Readonly<Partial<Record<string, string>>>
  readonly values: ReadonlyMap<string, number>
}

export interface Suggestion {
  /** A sentence for each thing that was noticed. */
  readonly findings: readonly string[]
  /** As arguments of a command. */
  readonly flags: readonly string[]
}

interface Finding {
  readonly text: string
  readonly flags: readonly string[]
}

const DEVICE_WORD =
  /^(device|host(name)?|unit|machine|asset|engine|station|node|serial|vehicle|meter|pump|turbine|instance)(id|name|no|number)?$/
const SENSOR_WORD = /^(sensor|tag|metric|field|signal|channel|variable|parameter|point|name)(id|name)?$/
const VALUE_WORD = /^(value|val|v|reading)$/
const LEAST_ROWS = 6
const MOST_KEYS = 3
/** A sensor is sparse if it reports at less than this share of its device's moments. */
const SPARSE_SHARE = 0.7
/** Lengths that a person would choose, in milliseconds. */
const ROUND_LENGTHS = [1, 1000, 60_000]
  .flatMap((unit) => [1, 2, 5, 10, 15, 30].map((n) => n * unit))
  .concat(100, 200, 500, 3_600_000)
  .sort((a, b) => a - b)

function lastWord(field: string): string {
  return field
    .slice(field.lastIndexOf('.') + 1)
    .toLowerCase()
    .replace(/[^a-z]/g, '')
}

/** Whether a field's name says that it tells devices or sensors apart, so that it is worth a look even if it is a number. */
export function isNamedAsKey(field: string): boolean {
  return DEVICE_WORD.test(lastWord(field)) || /^(sensor|tag|channel)(id|no|number)$/.test(lastWord(field))
}

/** Null if the rows look like one matrix as they are. */
export function suggestFlags(rows: readonly SampledRow[]): Suggestion | null {
  if (rows.length < LEAST_ROWS) return null
  const timed = rows.some(({ timeMs }) => Number.isFinite(timeMs))
  const keys = seriesKeys(rows, timed)
  const numeric = [...new Set(rows.flatMap(({ values }) => [...values.keys()]))].filter((name) => !keys.includes(name))
  const value = numeric.length === 1 ? numeric[0] : numeric.find((name) => VALUE_WORD.test(lastWord(name)))
  const pivot = timed && value !== undefined ? sensorKey(rows, keys, value) : undefined
  const by = keys.filter((key) => key !== pivot)

  const samples = rows.flatMap((row) =>
    [...row.values]
      .filter(([name]) => (pivot === undefined ? numeric.includes(name) : name === value))
      .map(([name, value]) => ({
        device: keyOf(by)(row),
        column: pivot === undefined ? name : (row.labels[pivot] ?? ''),
        timeMs: row.timeMs,
        value,
      })),
  )
  const findings = timed ? timeFindings(samples.sort((a, b) => a.timeMs - b.timeMs)) : []
  if (pivot !== undefined && value !== undefined) {
    const text = `Each row is one sample: ${excerpt(pivot)} names the sensor, and ${excerpt(value)} holds its value.`
    findings.unshift({ text, flags: ['--pivot', pivot, '--value', value] })
  }
  if (by.length > 0) {
    const count = groupBy(rows, keyOf(by)).size
    const text = `The rows come from ${count} or more devices, told apart by ${excerpts(by)}, and would share one matrix.`
    findings.unshift({ text, flags: ['--by', by.join(',')] })
  }
  if (findings.length === 0) return null
  return { findings: findings.map(({ text }) => text), flags: findings.flatMap(({ flags }) => flags) }
}

/** For a fleet: the field that tells apart samples which its flags take for one. */
export function suggestKey(rows: readonly SampledRow[], { by, pivot, value }: Sampling): Suggestion | null {
  const keys = [...by, ...pivot]
  const clashes = (fields: readonly string[]): number => {
    const samples = rows.flatMap((row) =>
      [...row.values].map(([column, value]) => ({ place: `${row.timeMs} ${column} ${keyOf(fields)(row)}`, value })),
    )
    return (
      groupBy(samples, ({ place, value }) => `${value} ${place}`).size - groupBy(samples, ({ place }) => place).size
    )
  }
  const before = rows.every(({ timeMs }) => Number.isFinite(timeMs)) ? clashes(keys) : 0
  if (before <= rows.length / 20) return null
  const others = Object.keys(rows[0].labels).filter((field) => groupBy(rows, keyOf([field])).size <= rows.length / 2)
  const key = others.find((field) => clashes([...keys, field]) <= before / 10)
  if (key === undefined) return null
  return {
    findings: [
      `Samples of one device, column and time differ in value, and only the last is kept. ${excerpt(key)} tells them apart.`,
    ],
    flags: ['--by', [...by, key].join(','), ...(value ? ['--pivot', pivot.join(','), '--value', value] : [])],
  }
}

/** Counters, and sensors that do not report together. The samples are in order of time. */
function timeFindings(
  samples: readonly { device: string; column: string; timeMs: number; value: number }[],
): Finding[] {
  const columns = [...groupBy(samples, ({ column }) => column)].map(([name, own]) => {
    const series = [...groupBy(own, ({ device }) => device).values()]
    return {
      name,
      count: own.length,
      isCounter: isCounter(series.map((each) => each.map(({ value }) => value))),
      everyMs: median(series.flatMap((each) => intervalsOf(each.map(({ timeMs }) => timeMs)))),
    }
  })
  const findings: Finding[] = []
  const counters = columns.filter(({ isCounter }) => isCounter).map(({ name }) => name)
  if (counters.length > 0)
    findings.push({
      text: `These only rise, as counters do: ${excerpts(counters)}.`,
      flags: ['--rate', counters.join(',')],
    })

  const repeating = columns.filter(({ everyMs }) => everyMs > 0).sort((a, b) => a.everyMs - b.everyMs)
  const [fastest, slowest] = [repeating.at(0), repeating.at(-1)]
  if (!fastest || !slowest) return findings
  const moments = groupBy(samples, ({ device, timeMs }) => `${timeMs} ${device}`).size
  const isSparse = ({ count }: typeof fastest): boolean => count < SPARSE_SHARE * moments
  const hold = ['--hold', formatDuration(roundLength(2 * slowest.everyMs))]
  if (columns.every(isSparse)) {
    const every = ['--every', formatDuration(roundLength(fastest.everyMs))]
    findings.push({
      text: 'The sensors report at different moments, so no row has them all.',
      flags: [...every, ...hold],
    })
  } else if (slowest.everyMs > 1.5 * fastest.everyMs && isSparse(slowest)) {
    const rates = [fastest, slowest].map(({ name, everyMs }) => `${excerpt(name)} every ${formatDuration(everyMs)}`)
    findings.push({
      text: `The sensors report at different rates (${rates.join(', ')}), so many rows lack some.`,
      flags: hold,
    })
  }
  return findings
}

function keyOf(fields: readonly string[]): (row: SampledRow) => string {
  return ({ labels }) => fields.map((field) => labels[field]).join('\n')
}

/** The fields that tell apart several series which the rows mix. A status or a remark is none. */
function seriesKeys(rows: readonly SampledRow[], timed: boolean): string[] {
  const isNamed = (field: string): boolean => isNamedAsKey(field) || SENSOR_WORD.test(lastWord(field))
  // Of fields that say the same, such as a sensor and its unit, the first is taken.
  const rank = (field: string): number => Number(isNamed(field)) + Number(SENSOR_WORD.test(lastWord(field)))
  const kinds = (...fields: string[]): number => groupBy(rows, keyOf(fields)).size
  // A sample of a large fleet may meet each device once, so only its name can tell that field from a request's id.
  const fields = [...new Set(rows.flatMap(({ labels }) => Object.keys(labels)))]
    .filter((field) => kinds(field) > 1 && (kinds(field) <= rows.length / 2 || (timed && isNamedAsKey(field))))
    .sort((a, b) => rank(b) - rank(a))
  const sharing = (keys: readonly string[]): number =>
    rows.length - groupBy(rows, (row) => `${row.timeMs} ${keyOf(keys)(row)}`).size

  // Rows that share a time must be of different series.
  const byTime: string[] = []
  const few = rows.length / 20
  while (timed && byTime.length < MOST_KEYS && sharing(byTime) > few) {
    const helpful = fields.filter((field) => sharing([...byTime, field]) < sharing(byTime) - few)
    if (helpful.length === 0) break
    byTime.push(
      helpful.reduce((best, field) => (sharing([...byTime, field]) < sharing([...byTime, best]) ? field : best)),
    )
  }
  const keys = sharing([]) > rows.length / 4 && sharing(byTime) <= few ? byTime : []
  // Where clocks differ no times are shared, and a field must be named as a key, or alternate between distinct levels.
  for (const field of fields) {
    const addsSeries = kinds(...keys, field) > kinds(...keys)
    const isKey =
      isNamedAsKey(field) || (timed && alternates(rows, field) && (isNamed(field) || setsLevels(rows, field)))
    if (keys.length < MOST_KEYS && addsSeries && isKey) keys.push(field)
  }
  return keys
}

function alternates(rows: readonly SampledRow[], field: string): boolean {
  return rows.slice(1).filter(({ labels }, i) => labels[field] !== rows[i].labels[field]).length > rows.length / 2
}

function varianceBy(rows: readonly SampledRow[], field: string, column: string): number {
  const groups = [...groupBy(rows, keyOf([field])).values()]
  return varianceBetween(groups.map((group) => group.map(({ values }) => values.get(column) ?? NaN)))
}

function setsLevels(rows: readonly SampledRow[], field: string): boolean {
  return median([...rows[0].values.keys()].map((column) => varianceBy(rows, field, column))) > 0.8
}

/** Without a name to go by, it is the key that accounts best for the values: sensors differ more than devices do. */
function sensorKey(rows: readonly SampledRow[], keys: readonly string[], value: string): string | undefined {
  const possible = keys.filter((key) => !DEVICE_WORD.test(lastWord(key)))
  const named = possible.filter((key) => SENSOR_WORD.test(lastWord(key)))
  return (named.length > 0 ? named : possible)
    .sort((a, b) => varianceBy(rows, b, value) - varianceBy(rows, a, value))
    .at(0)
}

/** The next round length, allowing for a little jitter. */
function roundLength(ms: number): number {
  return ROUND_LENGTHS.find((length) => length >= 0.95 * ms) ?? Math.ceil((0.95 * ms) / 3_600_000) * 3_600_000
}
