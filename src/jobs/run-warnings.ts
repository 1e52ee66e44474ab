import { committedTo } from '../runs/published'
import type { TaskObserver } from '../runtime/task-context'
import type { Checkpoint } from '../serde/records/checkpoint'
import { shardCheckpointFormat } from '../serde/records/fleet-state'
import type { DeadLetter } from '../serde/records/published'
import { UntimelyRows, rowsWere } from '../sinks/dead-letters'
import { systemClock } from '../support/clock'
import { excerpt, forTerminal } from '../support/text'
import { MAX_COLUMNS } from '../topology/settings'
import type { Session } from './session'

const REMIND_AFTER_MS = 600_000
/** Ten thousand devices may each have their own. */
const MAX_MODEL_WARNINGS = 5
/** A row or two that lack a value are bad luck, and nothing to mend. */
const LACKING_ROWS = 3

/**
 * Tells of each kind of trouble as soon as there is any, and again after ten minutes if there is news of it.
 * @param unheard Whether late parts reach nobody: a stream stores nothing, and may have no `onLate`.
 */
export function runWarnings({ run, totals, services: { logger } }: Session, unheard: boolean): TaskObserver {
  const { fleet, layout } = run.settings
  const said = new Map<string, { text: string; atMs: number }>()
  const ofModels = new Set<string>()
  const untimely = new UntimelyRows(run.settings)
  /** The latest rows of one device that lacked the same column. */
  let lacking = { place: '', rows: 0 }

  function say(kind: string, news: () => string | null, level: 'warn' | 'info' = 'warn'): void {
    const last = said.get(kind)
    if (last && systemClock.nowMs() - last.atMs < REMIND_AFTER_MS) return
    const text = news()
    if (text === null || text === last?.text) return
    said.set(kind, { text, atMs: systemClock.nowMs() })
    logger[level](text)
  }

  function sayOfModel(key: string, warning: string): void {
    if (ofModels.size >= MAX_MODEL_WARNINGS || ofModels.has(warning)) return
    const isLast = ofModels.add(warning).size === MAX_MODEL_WARNINGS
    logger.warn(
      aboutDevice(key, forTerminal(warning) + (isLast ? ' Further warnings of this kind are not shown.' : '')),
    )
  }

  function remedyFor({ reason, key, column }: DeadLetter): string | null {
    const { by = [], pivot = [] } = layout.sampling ?? {}
    const place = `${excerpt(column ?? '')}${key?.length ? ` on ${excerpt(key.toString())}` : ''}`
    const suchAs = (name: string | null | undefined): string => (name ? `, such as ${excerpt(name)},` : '')
    if (reason === 'too-many-devices')
      return `--by ${by.join(',')} gives more devices than the limit of ${fleet?.maxDevices} allows. The samples of further ones${suchAs(key?.toString())} become dead letters. If a field is no device's name (a request id, say), leave it out of --by; or else raise --max-devices.`
    if (reason === 'no-key')
      return `Records without a device's name in --by ${by.join(',')} become dead letters. Choose a field that they all have, or leave them out with --where.`
    if (reason === 'too-many-columns')
      return `${pivot.length > 0 ? `--pivot ${pivot.join(',')} gives` : "The records' fields give"} a device more than ${MAX_COLUMNS} columns. The samples of further ones${suchAs(column)} become dead letters. Pivot on fields that name a sensor and nothing else, or choose some with --columns.`
    if (reason === 'not-a-number' && column !== null)
      return `Samples of ${place} are not numbers, and become dead letters. The other sensors go on.`
    if (reason !== 'missing' || column === null) return null
    lacking = { place, rows: place === lacking.place ? lacking.rows + 1 : 1 }
    if (lacking.rows < LACKING_ROWS) return null
    return `Rows are becoming dead letters for want of ${place}. A --hold that is longer than its gaps keeps them, and so does leaving it out with --exclude.`
  }

  const onCheckpoint: TaskObserver['onCheckpoint'] = ({ stage }, checkpoint, records) => {
    for (const letter of committedTo(records, run, 'dead-letters')) {
      untimely.add(letter)
      if (fleet) say(letter.reason, () => remedyFor(letter))
    }
    say(`untimely ${untimely.late > 0} ${untimely.early > 0}`, () => untimely.warning)
    const fate = unheard
      ? ', and in no result. Give openStream an onLate to have them, or a longer grace.'
      : '. None is lost: tsqr export gives each window with its late rows.'
    if (totals.late > 0) say('kept', () => `So far ${rowsWere(totals.late)} late${fate}`, unheard ? 'warn' : 'info')
    if (!fleet) return
    if (stage === 'device' && (fleet.mergeReadings || layout.time !== null))
      say('conflict', () => conflictIn(checkpoint))
    // Saves decoding every score. The scores end with a zero byte, and so does an empty list of warnings after them.
    const mayWarn = records.filter(({ value }) => value[value.length - 2] !== 0)
    for (const scores of committedTo(mayWarn, run, 'scores'))
      if ('warnings' in scores) for (const warning of scores.warnings) sayOfModel(scores.key, warning)
  }
  return { onCheckpoint }
}

function conflictIn({ fleet }: Checkpoint): string | null {
  const conflict = fleet && shardCheckpointFormat.decode(fleet).conflict
  if (!conflict) return null
  const remedy = "If they are two devices', add the field that tells them apart to --by."
  return aboutDevice(conflict.key, `${excerpt(conflict.column)} has two values for one time. ${remedy}`)
}

function aboutDevice(key: string, text: string): string {
  return key === '' ? text : `Device ${excerpt(key)}: ${text}`
}
