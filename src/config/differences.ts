import { isDeepStrictEqual } from 'node:util'
import { formatDuration } from '../support/duration'
import { forTerminal } from '../support/text'
import type { Settings } from '../topology/settings'
import { flagOf } from './options'

/** Settings that have no flag of their own: they follow from the others. */
const DERIVED = ['rootBlocks', 'format', 'width', 'booleans', 'epochUnit', 'mergeReadings']
/** Settings whose flag has another name. */
const OPTION_OF: Partial<Record<string, string>> = { include: 'columns', shards: 'partitions', keepInput: 'verify' }

/** A line for each flag whose setting differs, such as `--window: 10s, not 5s`. A setting that one side lacks is none. */
export function differences(stored: Settings, wanted: Settings): string[] {
  const [before, after] = [flatten(stored), flatten(wanted)]
  if (!stored.fleet !== !wanted.fleet)
    return ['--by, --pivot and the other flags of a fleet: the run began without them']
  return Object.keys({ ...before, ...after })
    .filter((name) => !DERIVED.includes(name) && !isDeepStrictEqual(before[name] ?? null, after[name] ?? null))
    .map((name) => {
      const flag = flagOf(OPTION_OF[name] ?? name.replace(/Ms$/, ''))
      if (['schema', 'proto', 'baseline'].includes(name)) return `${flag}: not the one that the run began with`
      return `${flag}: the run has ${shown(name, before[name])}, not ${shown(name, after[name])}`
    })
}

/** As stored, with the groups of settings opened up. */
function flatten({ layout: { sampling, ...layout }, fleet, ...rest }: Settings): Record<string, unknown> {
  const { rows, spanMs, ...learning } = fleet?.learn ?? {}
  const learn = rows ?? (spanMs && formatDuration(spanMs))
  const stored = JSON.stringify({ ...layout, ...sampling, ...fleet, ...learning, learn, ...rest })
  return JSON.parse(stored) as Record<string, unknown>
}

function shown(name: string, value: unknown): string {
  if (value === null || value === undefined) return 'none'
  if (typeof value === 'boolean') return value ? 'on' : 'off'
  if (typeof value === 'number' && name.endsWith('Ms')) {
    return name === 'fromMs' || name === 'toMs' ? new Date(value).toISOString() : formatDuration(value)
  }
  const items: unknown[] = [value].flat()
  const texts = name === 'where' ? items.map((condition) => Object.values(condition as object).join('=')) : items
  return forTerminal(texts.join(',')) || 'none'
}
