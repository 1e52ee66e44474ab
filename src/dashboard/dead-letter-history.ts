import type { LogRecord } from '../serde/records/log-record'
import type { DeadLetter } from '../serde/records/published'
import { rowLabel } from '../sinks/published'
import type { Settings } from '../topology/settings'
import { LateRows } from '../topology/time/late-rows'
import { Counts } from './counts'
import type { DeadLetterView } from './view'

const COLUMNS_SHOWN = 3
/** Dead letters with no longer a pause between them belong to one spell of losing rows. */
export const SPELL_GAP_MS = 600_000

/** When rows were rejected, by the clock of the process that did it. */
export interface Spell {
  readonly fromMs: number
  toMs: number
}

/** Dead letters by reason, with the columns to blame and the last one read. */
export class DeadLetterHistory {
  readonly lateRows: LateRows
  latestSpell: Spell | null = null
  /** The devices that have had one row with a missing cell. That is no loss: a counter has no rate in the first row. */
  readonly started = new Set<string>()
  private readonly reasons = new Map<string, { count: number; columns: Counts; example: string; lastMs: number }>()

  constructor(private readonly settings: Pick<Settings, 'fleet'>) {
    this.lateRows = new LateRows(settings)
  }

  readonly add = (letter: DeadLetter, { timeMs }: Pick<LogRecord, 'timeMs'>): void => {
    const group = this.reasons.get(letter.reason) ?? { count: 0, columns: new Counts(), example: '', lastMs: 0 }
    this.reasons.set(letter.reason, group)
    group.count++
    group.example = `Row ${rowLabel(letter)}: ${letter.detail}`
    group.lastMs = Math.max(group.lastMs, timeMs)
    if (letter.column !== null) group.columns.add(letter.column)
    this.lateRows.add(letter)
    if (this.isFirstGap(letter)) return
    if (this.latestSpell === null || timeMs > this.latestSpell.toMs + SPELL_GAP_MS)
      this.latestSpell = { fromMs: timeMs, toMs: timeMs }
    else this.latestSpell.toMs = Math.max(this.latestSpell.toMs, timeMs)
  }

  private isFirstGap({ reason, key }: DeadLetter): boolean {
    const { started, settings } = this
    const hasRoom = started.size < (settings.fleet?.maxDevices ?? 0)
    return reason === 'missing' && hasRoom && started.size < started.add(String(key)).size
  }

  /** The most frequent first. With `sinceMs`, only the reasons that have come up since then. */
  view(sinceMs = -Infinity): DeadLetterView[] {
    return [...this.reasons]
      .filter(([, { lastMs }]) => lastMs >= sinceMs)
      .map(([name, { count, example, columns }]) => ({ count, example, name, columns: columns.most(COLUMNS_SHOWN) }))
      .sort((a, b) => b.count - a.count)
  }
}
