// Tells a user that the input needs flags of a fleet which they did not give.
import { stat } from 'node:fs/promises'
import type { Options } from '../../config/options'
import type { Services } from '../../drivers/services'
import type { Manifest } from '../../runs/run'
import { formatDuration } from '../../support/duration'
import { UsageError } from '../../support/errors'
import { shellWord } from '../../support/text'
import { sampleTopic } from '../sources/topic-input'
import { type Fields, fieldsToSample, sampleFileRows, sampleRecordRows } from './sampled-rows'
import { type SampledRow, suggestFlags, suggestKey } from './suggest'

export interface Advice {
  readonly findings: readonly string[]
  /** It leaves out the options that say where the services are, which may hold secrets. */
  readonly command: string
}

type Input = Pick<Manifest, 'sourceColumns' | 'settings' | 'choices'>

export function adviceText({ findings, command }: Advice): string {
  return `${findings.join(' ')} With your other options, try: ${command}`
}

export async function adviseOnFile(path: string, options: Options, input: Input): Promise<Advice | null> {
  // A pipe cannot be read a second time, and /dev/stdin may share its position with the run's own reader.
  if (path === '-' || path.startsWith('/dev/') || !(await stat(path)).isFile()) return null
  return advise(['--input', path], 2, input, (fields) => sampleFileRows(path, options, fields))
}

/** `job` is one that has begun without the flags, and so cannot be given them. */
export async function adviseOnTopic(
  { topic, offsets, job }: { topic: string; offsets?: readonly number[]; job?: string },
  { log, registry }: Services,
  input: Input,
): Promise<Advice | null> {
  const { layout, windowMs } = input.settings
  if (layout.format === 'own') return null
  const words = ['--topic', topic, ...(job ? ['--job', `${job}-fleet`] : []), ...(windowMs === null ? ['--once'] : [])]
  return advise(words, 1, input, async (fields) => {
    const records = (await sampleTopic(log, topic, offsets)).flatMap(({ records }) => records)
    return sampleRecordRows(records, layout, fields, registry?.forTopic(topic) ?? null)
  })
}

async function advise(
  words: readonly string[],
  timeFields: 1 | 2,
  { sourceColumns, settings, choices }: Input,
  sample: (fields: Fields) => Promise<SampledRow[]>,
): Promise<Advice | null> {
  const { sampling, columns } = settings.layout
  if (sampling?.source ?? sampling?.each) return null
  const keys = sampling ? [...sampling.by, ...sampling.pivot] : []
  // Columns that were left out for their gaps may only take turns with the others.
  const sparse = sourceColumns.filter(({ kind }) => kind === 'sparse' && !choices.columns && !sampling)
  const found = fieldsToSample(
    sourceColumns,
    sampling?.value ? [sampling.value] : [...columns, ...sparse.map(({ name }) => name)],
    (choices.time ?? sampling) ? 0 : timeFields,
  )
  const fields = { ...found, labels: [...new Set([...keys, ...found.labels])] }
  // The reading is a trial with guessed options, so its refusal says nothing about the user's own.
  const rows = await sample(fields).catch((error: unknown) => {
    if (error instanceof UsageError) return []
    throw error
  })
  const suggestion = sampling ? suggestKey(rows, sampling) : suggestFlags(rows)
  if (suggestion === null) return null
  const time = choices.time ?? fields.likelyTime
  const all = [
    ...words,
    ...(time.length > 0 ? ['--time', time.join(',')] : []),
    ...(settings.windowMs === null ? [] : ['--window', formatDuration(settings.windowMs)]),
    ...(choices.where ?? []).flatMap((condition) => ['--where', condition]),
    ...suggestion.flags,
  ]
  return { findings: suggestion.findings, command: `tsqr run ${all.map(shellWord).join(' ')}` }
}
