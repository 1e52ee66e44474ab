// Tells a user that the input needs flags of a fleet which they did not give.
import { stat } from 'node:fs/promises'
import { tableOptionsOf } from '../../config/layout'
import type { Options } from '../../config/options'
import type { Services } from '../../drivers/services'
import { KEY_FIELD } from '../../input/fields/envelope'
import { openFile } from '../../input/files'
import type { RowLayout } from '../../input/rows'
import { formatDuration } from '../../support/duration'
import { UsageError, unless } from '../../support/errors'
import { collect } from '../../support/groups'
import { silentLogger } from '../../support/logger'
import { shellWord } from '../../support/text'
import type { Plan } from '../sources/job-spec'
import { type TopicStart, readingsIn, sampleTopic } from '../sources/sample'
import { type SampledRow, isNamedAsKey, suggestFlags, suggestKey } from './suggest'

const MOST_ROWS = 2000
const MOST_CELLS = 40_000
const MOST_LABELS = 8
const TIME_NAME = /(^|[._ ])(time|timestamp|ts|datetime)$/i
const DATE_NAME = /(^|[._ ])date$/i

export interface Advice {
  readonly findings: readonly string[]
  /** It leaves out the options that say where the services are, which may hold secrets. */
  readonly command: string
}

type FileInput = { path: string; options: Options }
/** `job` is one that has begun without the flags, and so cannot be given them. */
type TopicInput = TopicStart & { services: Services; job?: string }
type Fields = ReturnType<typeof fieldsToSample>

export function adviceText({ findings, command }: Advice): string {
  return `${findings.join(' ')} With your other options, try: ${command}`
}

export async function advise(input: FileInput | TopicInput, plan: Plan): Promise<Advice | null> {
  const { layout, windowMs } = plan.settings
  const { sampling } = layout
  if (sampling?.source ?? sampling?.each) return null
  const isFile = 'path' in input
  // A file can have a date and a time apart.
  const fields = fieldsToSample(plan, isFile ? 2 : 1)
  const sample = isFile ? sampleFileRows(input, fields) : sampleTopicRows(input, layout, fields)
  // The reading is a trial with guessed options, so its refusal says nothing about the user's own.
  const rows = await sample.catch(unless(UsageError, []))
  const findings = sampling ? suggestKey(rows, sampling) : suggestFlags(rows)
  if (findings.length === 0) return null
  const words = [
    isFile ? ['--input', input.path] : ['--topic', input.topic, ...(input.job ? ['--job', `${input.job}-fleet`] : [])],
    windowMs === null && !isFile ? ['--once'] : [],
    fields.time.length > 0 ? ['--time', fields.time.join(',')] : [],
    windowMs === null ? [] : ['--window', formatDuration(windowMs)],
    (plan.choices.where ?? []).flatMap((condition) => ['--where', condition]),
    findings.flatMap(({ flags }) => flags),
  ]
  return { findings: findings.map(({ text }) => text), command: `tsqr run ${words.flat().map(shellWord).join(' ')}` }
}

/** The numeric fields that the run would use, those that might name a device or a sensor, and those of the time. */
function fieldsToSample({ shape: { sourceColumns }, settings, choices }: Plan, mostTimeFields: number) {
  const { sampling, columns } = settings.layout
  const named = (fits: (column: (typeof sourceColumns)[number]) => boolean): string[] =>
    sourceColumns.filter(fits).map(({ name }) => name)
  const [dates, times] = [DATE_NAME, TIME_NAME].map((pattern) => named(({ name }) => pattern.test(name)))
  const likely = [...dates.slice(0, 1), ...times.slice(0, 1)].slice(-mostTimeFields)
  const guessed = likely.length > 0 ? likely : named(({ kind }) => kind === 'time').slice(0, 1)
  const time = choices.time ?? (sampling ? [] : guessed)
  const maybeKeys = named(({ name, kind }) => kind === 'text' || (kind === 'number' && isNamedAsKey(name)))
  const others = maybeKeys.filter((name) => !dates.includes(name) && !times.includes(name)).slice(0, MOST_LABELS)
  const labels = [...new Set([...(sampling?.by ?? []), ...(sampling?.pivot ?? []), ...others])]
  // Columns that were left out for their gaps may only take turns with the others.
  const sparse = named(({ kind }) => kind === 'sparse' && !choices.columns && !sampling)
  const numeric = (sampling?.value ? [sampling.value] : [...columns, ...sparse]).filter((name) => !time.includes(name))
  return { columns: numeric, labels, time, rows: Math.min(MOST_ROWS, Math.ceil(MOST_CELLS / (1 + numeric.length))) }
}

/** The first rows, with the text fields that a run without --by or --pivot never reads. */
async function sampleFileRows({ path, options }: FileInput, fields: Fields): Promise<SampledRow[]> {
  // A pipe cannot be read a second time, and /dev/stdin may share its position with the run's own reader.
  if (path === '-' || path.startsWith('/dev/') || !(await stat(path)).isFile()) return []
  const { columns, labels: by } = fields
  const file = await openFile(path, options)
  try {
    if (file.format === 'npy') return []
    const time = fields.time.length > 0 ? fields.time : undefined
    const guessed = { time, by, pivot: [], columns, exclude: [] }
    const table = await file.table({ ...tableOptionsOf(options, silentLogger), ...guessed })
    const used = [...table.columns.entries()].filter(([, name]) => columns.includes(name))
    for await (const { rows, values, times, labels = [] } of table.batches(fields.rows)) {
      const sampled = Array.from({ length: rows }, (_, row) => {
        const cells = used.map(([place, name]) => [name, values[row * table.columns.length + place]] as const)
        return {
          timeMs: times?.[row] ?? NaN,
          labels: Object.fromEntries(by.map((name, i) => [name, labels[row * by.length + i]])),
          values: new Map(cells.filter(([, value]) => Number.isFinite(value))),
        }
      })
      // A line that cannot be read has no labels either, and would pass for one more device.
      return sampled.filter((row) => row.values.size > 0)
    }
    return []
  } finally {
    await file.close()
  }
}

/** Each label is read by a decoder that takes it for the device. */
async function sampleTopicRows(start: TopicInput, layout: RowLayout, fields: Fields): Promise<SampledRow[]> {
  const { log, registry } = start.services
  if (layout.format === 'own') return []
  const records = (await sampleTopic(log, start)).flatMap((part) => part.records).slice(0, fields.rows)
  const names = [...new Set([...fields.labels, KEY_FIELD])]
  const readers = [[], ...names.map((name) => [name])].map(async (by) => {
    const sampling = { source: null, by, each: null, pivot: [], value: null, include: fields.columns, exclude: [] }
    const own = { ...layout, columns: [], time: layout.time ?? fields.time.at(0) ?? null, sampling }
    const found = await collect(readingsIn([{ partition: 0, records }], own, registry?.forTopic(start.topic) ?? null))
    return found.map(({ readings }) => readings.at(0))
  })
  const [whole, ...labelled] = await Promise.all(readers)
  return whole.flatMap((reading, row) => {
    const labels = Object.fromEntries(names.map((name, i) => [name, labelled[i][row]?.device]))
    const values = new Map(reading?.samples.map(([column, value]) => [column, value]))
    return reading ? { timeMs: reading.timeMs, labels, values } : []
  })
}
