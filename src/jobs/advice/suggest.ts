// Notices, from a sample of rows, that the input is not one machine's whole rows, and says which flags suit it.
import { isCounter, median, varianceBetween } from '../../analysis/series'
import type { Sampling } from '../../input/fields/decoder'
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

/** A sentence on what was noticed, and the arguments of a command that suit it. */
type Finding = { readonly text: string; readonly flags: readonly string[] }
type Rows = readonly SampledRow[]

const DEVICE_WORD =
  /^(device|host(name)?|unit|machine|asset|engine|station|node|serial|vehicle|meter|pump|turbine|instance)(id|name|no|number)?$/
const SENSOR_WORD = /^(sensor|tag|metric|field|signal|channel|variable|parameter|point|name)(id|name)?$/
const VALUE_WORD = /^(value|val|v|reading)$/
const LEAST_ROWS = 6
const MOST_KEYS = 3
/** A sensor is sparse if less than this share of the rows have it. */
const SPARSE_SHARE = 0.7

function isNamed(field: string, word: RegExp): boolean {
  const last = field.slice(field.lastIndexOf('.') + 1)
  return word.test(last.toLowerCase().replace(/[^a-z]/g, ''))
}

/** Whether a field's name says that it tells devices or sensors apart, so that it is worth a look even if it is a number. */
export function isNamedAsKey(field: string): boolean {
  return isNamed(field, DEVICE_WORD) || isNamed(field, /^(sensor|tag|channel)(id|no|number)$/)
}

/** For a single matrix. There are none if the rows look like one as they are. */
export function suggestFlags(rows: Rows): Finding[] {
  if (rows.length < LEAST_ROWS) return []
  const keys = seriesKeys(rows)
  const numeric = [...new Set(rows.flatMap(({ values }) => [...values.keys()]))].filter((name) => !keys.includes(name))
  const value = numeric.length === 1 ? numeric[0] : numeric.find((name) => isNamed(name, VALUE_WORD))
  const pivot = isTimed(rows) && value !== undefined ? sensorKey(rows, keys, value) : undefined
  const by = keys.filter((key) => key !== pivot)
  const findings: Finding[] = []
  if (by.length > 0) {
    const text = `The rows come from ${kinds(rows, by)} or more devices, told apart by ${excerpts(by)}, and would share one matrix.`
    findings.push({ text, flags: ['--by', by.join(',')] })
  }
  const inOrder = isTimed(rows) ? rows.toSorted((a, b) => a.timeMs - b.timeMs) : []
  let columns = numeric.map((name) => ({ name, field: name, own: inOrder }))
  if (pivot !== undefined && value !== undefined) {
    const text = `Each row is one sample: ${excerpt(pivot)} names the sensor, and ${excerpt(value)} holds its value.`
    findings.push({ text, flags: ['--pivot', pivot, '--value', value] })
    columns = Array.from(groupBy(inOrder, keyOf([pivot])), ([name, own]) => ({ name, field: value, own }))
  }
  const counters = columns.filter(({ field, own }) => isCounter(valuesBy(own, by, field))).map(({ name }) => name)
  if (counters.length > 0) {
    const text = `These only rise, as counters do: ${excerpts(counters)}.`
    findings.push({ text, flags: ['--rate', counters.join(',')] })
  }
  // Any of those flags makes a fleet, which joins and holds its samples unasked.
  return findings.length > 0 ? findings : suggestForGaps(inOrder, numeric)
}

/** For a fleet: the fields that tell apart samples which its flags take for one. */
export function suggestKey(rows: Rows, { by, pivot, value }: Sampling): Finding[] {
  const more = keysByTime(rows, [...by, ...pivot])
  if (more.length === 0) return []
  const text = `Samples of one device, column and time differ in value, and only the last is kept. ${excerpts(more)} tells them apart.`
  const layout = value ? ['--pivot', pivot.join(','), '--value', value] : []
  return [{ text, flags: ['--by', [...by, ...more].join(','), ...layout] }]
}

function suggestForGaps(inOrder: Rows, columns: readonly string[]): Finding[] {
  const paces = columns
    .map((name) => {
      const times = inOrder.filter(({ values }) => values.has(name)).map(({ timeMs }) => timeMs)
      const everyMs = median(times.slice(1).map((timeMs, i) => timeMs - times[i]))
      return { name, everyMs, isSparse: times.length < SPARSE_SHARE * inOrder.length }
    })
    .filter(({ everyMs }) => everyMs > 0)
    .sort((a, b) => a.everyMs - b.everyMs)
  const [fastest, slowest] = [paces.at(0), paces.at(-1)]
  if (!fastest || !slowest?.isSparse) return []
  const [turn, gap, hold] = [fastest.everyMs, slowest.everyMs, 1.5 * slowest.everyMs].map(roundLength)
  if (paces.every(({ isSparse }) => isSparse))
    return [{ text: 'The sensors take turns, so no row has them all.', flags: ['--every', turn] }]
  const text = `${excerpt(slowest.name)} reports only every ${gap}, so many rows lack it.`
  return slowest.everyMs > 1.5 * fastest.everyMs ? [{ text, flags: ['--hold', hold] }] : []
}

/** In the largest unit that it is a whole number of, allowing for a little jitter. */
function roundLength(ms: number): string {
  const rounded = [3_600_000, 60_000, 1000, 100].map((unit) => unit * Math.round(ms / unit))
  return formatDuration(rounded.find((near) => Math.abs(near - ms) < ms / 20) ?? Math.ceil(ms))
}

function isTimed(rows: Rows): boolean {
  return rows.some(({ timeMs }) => Number.isFinite(timeMs))
}

function keyOf(fields: readonly string[]): (row: SampledRow) => string {
  return ({ labels }) => fields.map((field) => labels[field]).join('\n')
}

function kinds(rows: Rows, fields: readonly string[]): number {
  return new Set(rows.map(keyOf(fields))).size
}

/** A column's values, for each combination of these fields. */
function valuesBy(rows: Rows, fields: readonly string[], column: string): number[][] {
  const groups = groupBy(rows, keyOf(fields)).values()
  return Array.from(groups, (own) => own.flatMap(({ values }) => values.get(column) ?? []))
}

/** Of fields that say the same, such as a sensor and its unit, the likeliest key comes first. */
function possibleKeys(rows: Rows): string[] {
  const rank = (field: string): number => (isNamed(field, SENSOR_WORD) ? 2 : Number(isNamedAsKey(field)))
  // A sample of a large fleet may meet each device once, so only its name can tell that field from a request's id.
  const most = (field: string): number => (isTimed(rows) && isNamedAsKey(field) ? rows.length : rows.length / 2)
  return Object.keys(rows.at(0)?.labels ?? {})
    .filter((field) => kinds(rows, [field]) > 1 && kinds(rows, [field]) <= most(field))
    .sort((a, b) => rank(b) - rank(a))
}

/** Rows with the same time and columns must be of different series. Gives the fields that, beside `given`, tell them apart. */
function keysByTime(rows: Rows, given: readonly string[]): string[] {
  if (!isTimed(rows)) return []
  const places = rows.map(({ timeMs, values }) => `${timeMs} ${[...values.keys()].join()} `)
  const sharing = (keys: readonly string[]): number =>
    rows.length - new Set(rows.map((row, i) => places[i] + keyOf([...given, ...keys])(row))).size
  const [fields, few] = [possibleKeys(rows), rows.length / 20]
  const keys: string[] = []
  while (sharing(keys) > few) {
    const left = fields.map((field) => sharing([...keys, field]))
    const least = Math.min(...left)
    if (keys.length === MOST_KEYS || least >= sharing(keys) - few) return []
    keys.push(fields[left.indexOf(least)])
  }
  return keys
}

/** The fields that tell apart several series which the rows mix. A status or a remark is none. */
function seriesKeys(rows: Rows): string[] {
  const keys = keysByTime(rows, [])
  // Where clocks differ no times are shared, and a field must be named as a key, or alternate between distinct levels.
  for (const field of possibleKeys(rows)) {
    const changes = rows.slice(1).filter(({ labels }, i) => labels[field] !== rows[i].labels[field])
    const setsLevels = (): boolean =>
      median([...rows[0].values.keys()].map((column) => varianceBetween(valuesBy(rows, [field], column)))) > 0.8
    const alternates = isTimed(rows) && changes.length > rows.length / 2
    const isKey = isNamedAsKey(field) || (alternates && (isNamed(field, SENSOR_WORD) || setsLevels()))
    if (isKey && keys.length < MOST_KEYS && kinds(rows, [...keys, field]) > kinds(rows, keys)) keys.push(field)
  }
  return keys
}

/** Without a name to go by, it is the key that accounts best for the values: sensors differ more than devices do. */
function sensorKey(rows: Rows, keys: readonly string[], value: string): string | undefined {
  const fit = (key: string): number =>
    Number(isNamed(key, SENSOR_WORD)) + varianceBetween(valuesBy(rows, [key], value)) / 2
  const notDevices = keys.filter((key) => !isNamed(key, DEVICE_WORD))
  return notDevices.sort((a, b) => fit(b) - fit(a)).at(0)
}
