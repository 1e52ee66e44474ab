// What a late row's dead letter says, and the warning that such letters add up to.
import type { RowFault } from '../../serde/records/faults'
import type { DeadLetter } from '../../serde/records/published'
import { formatDuration, parseDuration } from '../../support/duration'
import type { Settings } from '../settings'

const ROUND_GRACES_MS = '100ms 200ms 500ms 1s 2s 3s 5s 10s 15s 20s 30s 45s 1m 2m 3m 5m 10m 15m 20m 30m 45m 1h'
  .split(' ')
  .map(parseDuration)
const HOUR_MS = 3_600_000
const GRACE_MARGIN = 1.1
const LONGEST_DELAY_MS = 120_000
export const WRONG_CLOCK_ADVICE = "If a sender's clock is wrong, --by FIELD gives each device a time of its own."

/** Senders seldom hold rows back for minutes, so a clock is then the likelier cause. */
export function suggestsWrongClock(graceMs: number): boolean {
  return graceMs > LONGEST_DELAY_MS
}

/** A round --grace that keeps a row this far behind, with a little to spare. */
export function graceFor(behindMs: number): number {
  const neededMs = GRACE_MARGIN * behindMs
  return ROUND_GRACES_MS.find((graceMs) => graceMs >= neededMs) ?? Math.ceil(neededMs / HOUR_MS) * HOUR_MS
}

/** A dead letter's schema is fixed, so the grace travels in its text, where `LateRows` finds it again. */
export function lateFault(behindMs: number): RowFault {
  const grace = formatDuration(graceFor(behindMs))
  return { reason: 'late', column: null, detail: `Its window was sealed. It needed --grace ${grace} or more.` }
}

/** Sums up the dead letters that are rejected for their time alone. */
export class LateRows {
  late = 0
  early = 0
  /** The most that any of them needed. Null if none says. */
  graceMs: number | null = null

  constructor(private readonly settings: Pick<Settings, 'fleet'>) {}

  add({ reason, detail }: Pick<DeadLetter, 'reason' | 'detail'>): void {
    if (reason === 'too-early') this.early++
    if (reason !== 'late') return
    this.late++
    const graceMs = parseDuration(/--grace (\w+) or more/.exec(detail)?.[1] ?? '')
    if (graceMs > (this.graceMs ?? -1)) this.graceMs = graceMs
  }

  /** Null if there are none. */
  get warning(): string | null {
    const sentences = [...(this.late > 0 ? this.aboutLate() : []), ...(this.early > 0 ? this.aboutEarly() : [])]
    return sentences.length > 0 ? sentences.join(' ') : null
  }

  private aboutLate(): string[] {
    const { late, graceMs } = this
    const isFleet = this.settings.fleet !== undefined
    const grace = graceMs === null ? 'A longer --grace' : `--grace ${formatDuration(graceMs)}`
    const sentences = [
      `${rowsWere(late)} late, and left out of the results.`,
      `${grace} would have kept ${late === 1 ? 'it' : 'them'}: replay the job with that, and give it to a new job.`,
      'If a sender stalled, a longer --idle waits for it.',
    ]
    if (!isFleet && suggestsWrongClock(graceMs ?? Infinity)) sentences.push(WRONG_CLOCK_ADVICE)
    return sentences
  }

  private aboutEarly(): string[] {
    return [
      `${rowsWere(this.early)} too far ahead in time, and left out of the results.`,
      `Set the sender's clock, or allow for it with a longer --max-skew${this.settings.fleet ? '' : ' and --by FIELD'}.`,
    ]
  }
}

function rowsWere(count: number): string {
  return count === 1 ? '1 row was' : `${count.toLocaleString('en')} rows were`
}
