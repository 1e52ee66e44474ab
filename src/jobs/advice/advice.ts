// Tells a user that the input needs flags of a fleet which they did not give.
import { formatDuration } from '../../support/duration'
import { UsageError } from '../../support/errors'
import { shellWord } from '../../support/text'
import type { Options } from '../../config/options'
import type { Plan } from '../sources/job-spec'
import { type Fields, type TopicInput, sampleFileRows, sampleTopicRows } from './sampled-rows'
import { isNamedAsKey, suggestFlags, suggestKey } from './suggest'

const MOST_LABELS = 8
const TIME_NAME = /(^|[._ ])(time|timestamp|ts|datetime)$/i
const DATE_NAME = /(^|[._ ])date$/i

export interface Advice {
  readonly findings: readonly string[]
  /** It leaves out the options that say where the services are, which may hold secrets. */
  readonly command: string
}

/** `job` is one that has begun without the flags, and so cannot be given them. */
type Input = { path: string; options: Options } | (TopicInput & { job?: string })

export function adviceText({ findings, command }: Advice): string {
  return `${findings.join(' ')} With your other options, try: ${command}`
}

export async function advise(input: Input, plan: Plan): Promise<Advice | null> {
  const { layout, windowMs } = plan.settings
  const { sampling } = layout
  if (sampling?.source ?? sampling?.each) return null
  const isFile = 'path' in input
  // A file can have a date and a time apart.
  const fields = fieldsToSample(plan, isFile ? 2 : 1)
  const sample = isFile ? sampleFileRows(input.path, input.options, fields) : sampleTopicRows(input, layout, fields)
  // The reading is a trial with guessed options, so its refusal says nothing about the user's own.
  const rows = await sample.catch((error: unknown) => {
    if (error instanceof UsageError) return []
    throw error
  })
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

function fieldsToSample({ shape: { sourceColumns }, settings, choices }: Plan, mostTimeFields: number): Fields {
  const { sampling, columns } = settings.layout
  const named = (fits: (column: (typeof sourceColumns)[number]) => boolean): string[] =>
    sourceColumns.filter(fits).map(({ name }) => name)
  const [dates, times] = [DATE_NAME, TIME_NAME].map((pattern) => named(({ name }) => pattern.test(name)))
  const likely = [...dates.slice(0, 1), ...times.slice(0, 1)].slice(-mostTimeFields)
  const guessed = likely.length > 0 ? likely : named(({ kind }) => kind === 'time').slice(0, 1)
  const time = choices.time ?? (sampling ? [] : guessed)
  const labels = named(({ name, kind }) => kind === 'text' || (kind === 'number' && isNamedAsKey(name)))
    .filter((name) => !dates.includes(name) && !times.includes(name))
    .slice(0, MOST_LABELS)
  // Columns that were left out for their gaps may only take turns with the others.
  const sparse = named(({ kind }) => kind === 'sparse' && !choices.columns && !sampling)
  return {
    columns: (sampling?.value ? [sampling.value] : [...columns, ...sparse]).filter((name) => !time.includes(name)),
    labels: [...new Set([...(sampling?.by ?? []), ...(sampling?.pivot ?? []), ...labels])],
    time,
  }
}
