import type { OutgoingRecord } from '../log/log'
import type { Run } from '../runs/run'
import type { TaskId, TaskObserver } from '../runtime/task-context'
import type { Checkpoint } from '../serde/records/checkpoint'
import { deviceScoresFormat } from '../serde/records/detection'
import { shardCheckpointFormat } from '../serde/records/fleet-state'
import { type DeadLetter, deadLetterFormat } from '../serde/records/published'
import { committedTo } from '../sinks/published'
import type { Logger } from '../support/logger'
import { excerpt, forTerminal } from '../support/text'
import { MAX_COLUMNS } from '../topology/settings'

/** Of each kind. Ten thousand devices may each have their own. */
const MAX_WARNINGS = 5
/** A row or two that lack a value are bad luck, and nothing to mend. */
const LACKING_ROWS = 3

/** Says once what a fleet's run would otherwise say for each device, window or row. */
export class FleetWarnings implements TaskObserver {
  private readonly said = new Map<string, Set<string>>()
  /** The latest rows of one device that lacked the same column. */
  private lacking = { place: '', rows: 0 }

  constructor(
    private readonly run: Run,
    private readonly logger: Logger,
  ) {}

  onCheckpoint({ stage }: TaskId, { fleet }: Checkpoint, records: readonly OutgoingRecord[]): void {
    const { run } = this
    if (!run.settings.fleet) return
    for (const letter of committedTo(records, run, 'dead-letters', deadLetterFormat)) {
      const warning = this.said.has(letter.reason) ? null : (this.gapWarning(letter) ?? this.limitWarning(letter))
      if (warning !== null) this.say(letter.reason, '', warning)
    }
    const conflict =
      stage === 'device' && fleet && !this.said.has('conflict') && shardCheckpointFormat.decode(fleet).conflict
    if (conflict && (run.settings.fleet.mergeReadings || run.settings.layout.time !== null)) {
      const warning = `${excerpt(conflict.column)} has two values for one time. If they are two devices', add the field that tells them apart to --by.`
      this.say('conflict', conflict.key, warning)
    }
    for (const { key, warnings } of committedTo(records.filter(mayHoldWarnings), run, 'scores', deviceScoresFormat))
      for (const warning of warnings) this.say('model', key, warning)
  }

  private say(kind: string, key: string, warning: string): void {
    const said = this.said.get(kind) ?? new Set()
    this.said.set(kind, said)
    if (said.size >= MAX_WARNINGS || said.has(warning)) return
    said.add(warning)
    const more = said.size === MAX_WARNINGS ? ' Further warnings of this kind are not shown.' : ''
    this.logger.warn(`${key && `Device ${excerpt(key)}: `}${forTerminal(warning)}${more}`)
  }

  private gapWarning({ reason, key, column }: DeadLetter): string | null {
    if ((reason !== 'missing' && reason !== 'not-a-number') || column === null) return null
    const place = `${excerpt(column)}${key?.length ? ` on ${excerpt(key.toString())}` : ''}`
    if (reason === 'not-a-number')
      return `Samples of ${place} are not numbers, and become dead letters. The other sensors go on.`
    this.lacking = { place, rows: place === this.lacking.place ? this.lacking.rows + 1 : 1 }
    if (this.lacking.rows < LACKING_ROWS) return null
    return `Rows are becoming dead letters for want of ${place}. A --hold that is longer than its gaps keeps them, and so does leaving it out with --exclude.`
  }

  private limitWarning({ reason, key, column }: DeadLetter): string | null {
    const { layout, fleet } = this.run.settings
    const { by = [], pivot = [] } = layout.sampling ?? {}
    const suchAs = (name: string | null | undefined): string => (name ? `, such as ${excerpt(name)},` : '')
    if (reason === 'too-many-devices')
      return `--by ${by.join(',')} gives more devices than the limit of ${fleet?.maxDevices} allows. The samples of further ones${suchAs(key?.toString())} become dead letters. If a field is no device's name (a request id, say), leave it out of --by; or else raise --max-devices.`
    if (reason === 'no-key')
      return `Records without a device's name in --by ${by.join(',')} become dead letters. Choose a field that they all have, or leave them out with --where.`
    if (reason !== 'too-many-columns') return null
    const cause = pivot.length > 0 ? `--pivot ${pivot.join(',')} gives` : "The records' fields give"
    return `${cause} a device more than ${MAX_COLUMNS} columns. The samples of further ones${suchAs(column)} become dead letters. Pivot on fields that name a sensor and nothing else, or choose some with --columns.`
  }
}

/** Saves decoding every score. The scores end with a zero byte, and so does an empty list of warnings after them. */
function mayHoldWarnings({ value }: OutgoingRecord): boolean {
  return value[value.length - 2] !== 0
}
